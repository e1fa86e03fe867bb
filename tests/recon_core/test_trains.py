"""Lines share a pose only if they span k-space in a short time."""

import numpy as np
import pytest

from recon_core.model.sampling import Timing
from recon_core.model.trains import Trains
from recon_core.samplings.grid import Grid

ROWS = np.arange(240)


def trains_of(shots):
    return Trains.of(Grid(counts=np.ones((len(ROWS), 8)), timing=Timing(None if shots is None else shots[:, None])))


@pytest.mark.parametrize(
    "shots",
    [None, ROWS, ROWS // 12, ROWS // 120, 0 * ROWS, np.argsort(np.argsort(np.abs(ROWS - 120.2)))],
    ids=["unknown", "linear", "blocks", "halves", "one shot", "centric"],
)
def test_other_orders_have_none(shots):
    assert trains_of(shots) is None


@pytest.mark.parametrize(
    ("shots", "count", "second"),
    [(ROWS % 20, 20, range(1, 2)), (ROWS % 80, 40, range(2, 4)), (ROWS * 149 % 240, 20, range(12, 24))],
    ids=["echo trains", "many short ones", "single lines in a mixed order"],
)
def test_trains_are_runs_of_shots(shots, count, second):
    trains = trains_of(shots)
    assert (len(trains.shots), trains.shots[1]) == (count, second)
    assert {*shots[trains.of_rows == 1]} == {*second}
