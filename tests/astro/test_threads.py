import multiprocessing
import threading

import numba
import numpy as np
import pytest

from stonesoup_ssa.astro import Forces, _numerical, propagate_numerical
from stonesoup_ssa.astro._threads import over_ranges

START = 7e8


def states(*shape):
    return np.random.default_rng(0).normal([7e6, 0, 0, 5300, 0, 5400], [1e4, 10] * 3, (*shape, 6))


@pytest.fixture
def callers(monkeypatch):
    """The thread of each call of the integrator."""
    seen, integrate = [], _numerical.integrate
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    monkeypatch.setattr(
        _numerical, "integrate", lambda *args: (seen.append(threading.current_thread()), integrate(*args))
    )
    return seen


@pytest.mark.parametrize("forces", [Forces(2, 0, sun=False, moon=False), Forces(degree=4, order=4, sun=True)])
@pytest.mark.parametrize("shape", [(1000,), (60, 13), (7, 137)])
def test_threads_change_no_bit(shape, forces, callers, monkeypatch):
    ends = START + np.random.default_rng(1).choice([-4e4, 0, 8e4], shape[0])
    threaded = propagate_numerical(states(*shape), START, ends, forces)
    assert len(callers) > 1
    assert threading.current_thread() not in callers
    callers.clear()
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    np.testing.assert_array_equal(threaded, propagate_numerical(states(*shape), START, ends, forces))
    assert callers == [threading.current_thread()]


def test_small_work_starts_no_thread(callers):
    propagate_numerical(states(3, 76), START, START + 60)
    assert callers == [threading.current_thread()]


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        over_ranges(lambda first, last: 1 / first, np.ones(100))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_use_threads_too(callers):
    arguments = states(400), START, START + 8e4
    expected = propagate_numerical(*arguments)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(propagate_numerical, arguments).get(60), expected)
