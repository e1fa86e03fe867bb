"""Coil maps in virtual coils of each column's own. A column sees few of a large array's coils.

Whole lines tie no column to another, so AᴴWA is the same in any such coils.
"""

import numpy as np

_TAIL = 1e-4  # the largest share of a column's energy that is dropped
_GROUP = 4  # neighbouring columns that share their virtual coils


def maps_by_column(maps: np.ndarray, tails: np.ndarray) -> np.ndarray:
    """Maps (set, coil, y, x) in each column's own virtual coils, strongest first, and zero in those that it drops.

    A column drops the weakest, up to the share `tails` (x,) of its maps' energy.
    """
    sets, coils, rows, columns = maps.shape
    padding = -columns % _GROUP
    turned = np.zeros((coils, columns + padding, sets, rows), np.complex64)
    turned[:, :columns] = maps.transpose(1, 3, 0, 2)
    groups = turned.reshape(coils, -1, _GROUP * sets * rows).swapaxes(0, 1)
    power, directions = np.linalg.eigh(groups @ groups.conj().swapaxes(1, 2))
    allowed = np.pad(np.minimum(tails, _TAIL), (0, padding), "edge").reshape(-1, _GROUP).min(1) * power.sum(1)
    is_kept = np.cumsum(power, axis=1) > allowed[:, None]
    mixing = (directions.conj() * is_kept[:, None]).swapaxes(1, 2)[:, ::-1][:, : max(is_kept.sum(1).max(), 1)]
    mixed = (np.ascontiguousarray(mixing) @ groups).reshape(len(groups), -1, _GROUP, sets, rows)
    return mixed.transpose(3, 1, 4, 0, 2).reshape(sets, -1, rows, columns + padding)[..., :columns]
