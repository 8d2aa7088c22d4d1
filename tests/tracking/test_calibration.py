from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.stats import gumbel_r

from stonesoup_ssa.tracking import ScanWindow, _calibration, calibrated_threshold
from stonesoup_ssa.tracking._calibration import tail_threshold


@pytest.mark.parametrize("rate", [0.3, 0.01, 1e-4])
def test_the_threshold_matches_a_gumbel_law(rate):
    sample = np.random.default_rng(1).gumbel(5.0, 1.5, 50_000)
    assert tail_threshold(sample, rate) == pytest.approx(gumbel_r.isf(rate, 5.0, 1.5), rel=0.03)


def test_bad_samples_and_rates_are_refused():
    with pytest.raises(ValueError, match="between 0 and 1"):
        tail_threshold(np.arange(100), 0)
    with pytest.raises(ValueError, match="at least 50"):
        tail_threshold(np.arange(10), 0.01)


def test_the_result_does_not_depend_on_the_cache(tmp_path, monkeypatch):
    calls = []

    def simulate(random):
        calls.append(1)
        return random.gumbel(size=200)

    def fresh(folder, key=("a", 1.0, None)):
        monkeypatch.setenv("STONESOUP_SSA_CACHE", str(folder))
        monkeypatch.setattr(_calibration, "_known", {})
        return calibrated_threshold(simulate, 0.01, key)

    first = fresh(tmp_path)
    assert calibrated_threshold(simulate, 0.001, ("a", 1.0, None)) > first
    assert (fresh(tmp_path), len(calls)) == (first, 1)
    (stored,) = tmp_path.glob("thresholds/*")
    stored.write_bytes(b"damaged")
    assert (fresh(tmp_path), len(calls)) == (first, 2)
    assert (fresh(stored / "not-a-folder"), len(calls)) == (first, 3)
    fresh(tmp_path, ("a", 2.0, None))
    assert len(calls) == 4


def test_a_window_slides_and_steps():
    window, start = ScanWindow(3, step=2), datetime(2024, 1, 1)
    due = [window.add(start + timedelta(seconds=index), index) for index in range(6)]
    assert due == [False, False, True, False, True, False]
    assert (list(window), window.times[0].second) == ([3, 4, 5], 3)
    with pytest.raises(ValueError, match="order of time"):
        window.add(start, 0)
    with pytest.raises(ValueError, match="from 1 up"):
        ScanWindow(0)
