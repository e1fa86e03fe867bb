"""Calls of a kernel from Python: each kind of argument and result, and the way out through Numba."""

import pickle
import sys
from typing import NamedTuple

import numpy as np
import pytest

from recon_core.numerics import cache_files, compiler
from recon_core.numerics.compiled import kernel


class Pair(NamedTuple):
    first: object
    second: object


class Swapped(NamedTuple):
    second: object
    first: object


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache_files, "folders", lambda: [tmp_path])


def goes_through_numba(function):
    return "_for_python" in vars(function)


def test_numbers_and_tuples_arrive_and_return():
    @kernel
    def echo(numbers, pair, turned, nothing=None):
        return numbers, pair.first, turned.imag, nothing

    numbers = (True, False, -(2**63), 0.1, np.bool_(True), np.int8(-3), np.uint64(2**64 - 1), np.float32(0.5))
    assert echo(numbers, Pair(1, 2), np.complex64(3j)) == (numbers, 1, 3, None)
    assert echo(numbers, turned=np.complex64(3j), pair=Swapped(1, 2)) == (numbers, 2, 3, None)
    assert not goes_through_numba(echo)


def test_each_array_gets_the_code_of_its_own_kind():
    @kernel
    def corner(array):
        return array[1, 2], array.size

    plain = np.arange(24, dtype=np.float32).reshape(4, 6)
    kinds = [plain, plain.T, plain[::-1, ::2], np.broadcast_to(plain, plain.shape), plain.astype(np.int32)]
    for array in [*kinds, pickle.loads(pickle.dumps(plain)), *kinds]:
        assert corner(array) == (array[1, 2], array.size)
    assert len(corner._entries) == len(kinds) and not goes_through_numba(corner)
    for unfit in (plain.astype(">f4"), plain.ravel()):
        with pytest.raises(Exception, match=r"nopython|Unsupported array"):
            corner(unfit)


def test_a_call_keeps_no_reference_and_drops_none():
    @kernel
    def fill(array, value):
        array[0] = value

    array = np.zeros(1)
    fill(array, 1.0), fill(array, 2)
    before = np.array([sys.getrefcount(one) for one in (array, NotImplemented, None)])
    for _ in range(1000):
        fill(array, 3)
    assert array[0] == 3
    assert np.abs([sys.getrefcount(one) for one in (array, NotImplemented, None)] - before).max() < 100


def test_an_exception_in_a_kernel_is_not_lost():
    @kernel
    def checked(x):
        if x < 0:
            raise ValueError
        return x

    assert checked(1) == 1
    with pytest.raises(RuntimeError, match="checked"):
        checked(-1)


def test_other_arguments_and_results_go_through_numba():
    @kernel
    def add(x, y):
        return x + y

    @kernel
    def double(x):
        return add(x, x)

    assert [double(x) for x in (1j, np.complex64(2j), np.complex64(2j), 3)] == [2j, 4j, 4j, 6]
    assert len(double._entries) == 1 and goes_through_numba(double)


def test_if_numba_s_insides_change_a_kernel_still_runs(monkeypatch):
    monkeypatch.setattr(compiler, "_entry", lambda result, *others: result.renamed)
    double = kernel(lambda x: 2 * x)
    assert double(4) == 8 and goes_through_numba(double)
