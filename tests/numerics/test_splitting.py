"""Splitting libraries, against those that Sanaga prints and against quadrature."""

import numpy as np
import pytest
from scipy.stats import norm

from stonesoup_ssa.numerics import split_gaussian

GRID = np.linspace(-9, 9, 6001)
FOUR = [0.12738084098, 0.37261915901], [-1.4131205233, -0.44973059608], 0.51751260421


def cost(weights, means, sigma, penalty):
    error = norm.pdf(GRID) - norm.pdf(GRID[:, None], means, sigma) @ weights
    return np.trapezoid(error**2, GRID) + penalty * sigma**2


@pytest.mark.parametrize(
    ("count", "weights", "means", "sigma"),
    [
        (3, [0.2252246249, 0.5495507502], [-1.0575154615, 0], 0.6715662887),
        (5, [0.0763216491, 0.2474417860, 0.3524731300], [-1.6899729111, -0.8009283834, 0], 0.4422555386),
    ],
)
def test_the_printed_libraries(count, weights, means, sigma):
    ours = split_gaussian(count)
    found = np.r_[ours[0][: len(weights)], ours[1][: len(means)], ours[2]]
    np.testing.assert_allclose(found, [*weights, *means, sigma], atol=1e-6, rtol=0)


def test_the_printed_four_components_are_near_an_optimum_but_not_at_it():
    """No penalty is printed with them. 0.0036 is the one at which their width is stationary."""
    weights, means, sigma = split_gaussian(4, 0.0036)
    np.testing.assert_allclose(np.r_[weights[:2], means[:2], sigma], np.hstack(FOUR), atol=0.02)
    printed = np.r_[FOUR[0], FOUR[0][::-1]], np.r_[FOUR[1], -np.array(FOUR[1][::-1])], FOUR[2]
    assert cost(weights, means, sigma, 0.0036) < cost(*printed, 0.0036)


@pytest.mark.parametrize("count", [2, 4, 7, 12])
def test_no_small_change_does_better(count):
    weights, means, sigma = split_gaussian(count, 0.002)
    least, random = cost(weights, means, sigma, 0.002), np.random.default_rng(count)
    for _ in range(20):
        step = random.normal(0, 1e-3, 2 * count + 1)
        moved = weights * np.exp(step[:count])
        assert cost(moved / moved.sum(), means + step[count:-1], sigma + step[-1], 0.002) > least


def test_more_components_are_narrower_and_keep_the_moments():
    widths = []
    for count in (1, 2, 3, 4, 7, 15, 40):
        weights, means, sigma = split_gaussian(count)
        assert (weights > 0).all()
        assert (weights.sum(), weights @ means) == pytest.approx((1, 0))
        assert weights @ means**2 + sigma**2 == pytest.approx(1, abs=0.11)
        widths.append(sigma)
    assert (np.diff(widths) < 0).all()


def test_a_caller_cannot_spoil_the_library():
    split_gaussian(3)[0][:] = 0
    assert split_gaussian(3)[0].sum() == pytest.approx(1)


@pytest.mark.parametrize("arguments", [(0,), (2.5,), (3, 0), (3, np.nan)])
def test_bad_input(arguments):
    with pytest.raises(ValueError, match="must be"):
        split_gaussian(*arguments)
