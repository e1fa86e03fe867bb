"""Numbers the rows of a table by their values."""

from __future__ import annotations

import numpy as np


def dense(*columns: np.ndarray) -> np.ndarray:
    """The same number for rows that are alike, counted from 0 in their sorted order. A column may be several."""
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def rank_within(groups: np.ndarray, values: np.ndarray | None = None, tolerance: float = 0.0) -> np.ndarray:
    """How many smaller values each row's group has, or else earlier rows. Values within `tolerance` count as one."""
    values = np.arange(len(groups)) if values is None else values
    order = np.lexsort((values, groups))
    begins = np.r_[True, np.diff(groups[order]) != 0]
    counted = np.cumsum(begins | np.r_[True, np.diff(values[order]) > tolerance])
    ranks = np.empty(len(groups), int)
    ranks[order] = counted - np.maximum.accumulate(counted * begins)
    return ranks


def distinct_within(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, how many different values its group has."""
    counts = np.zeros(groups.max() + 1, int)
    np.maximum.at(counts, groups, rank_within(groups, values) + 1)
    return counts[groups]
