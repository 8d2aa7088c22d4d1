import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from stonesoup_ssa.numerics._smoother import Chains, log_likelihoods, smooth


def dense(chains, weights, first, last):
    """One chain's posterior and likelihood, by conditioning its joint Gaussian."""
    size, nodes = chains.offsets.shape[1], range(first, last)
    links = np.eye(size * len(nodes))
    for at, node in enumerate(nodes[1:], 1):
        links[at * size : (at + 1) * size, (at - 1) * size : at * size] = -np.linalg.inv(
            chains.inverses[node]
        )
    noise = block_diag(*(np.tensordot(weights[node], chains.bases[node], 1) for node in nodes))
    spread = np.linalg.inv(links)
    mean, covar = spread @ chains.offsets[first:last].ravel(), spread @ noise @ spread.T
    matrix, values = (
        block_diag(*chains.measurements[first:last, :, :-1]),
        chains.measurements[first:last, :, -1].ravel(),
    )
    innovation = matrix @ covar @ matrix.T + np.eye(len(values))
    gain = covar @ matrix.T @ np.linalg.inv(innovation)
    likelihood = multivariate_normal.logpdf(values, matrix @ mean, innovation)
    return mean + gain @ (values - matrix @ mean), covar - gain @ matrix @ covar, likelihood


def test_it_agrees_with_conditioning_the_joint_gaussian_though_the_noise_is_singular():
    random, bounds = np.random.default_rng(0), np.array([0, 1, 6, 9])
    roots = random.standard_normal((9, 2, 4, 1))
    bases = roots @ roots.mT
    bases[bounds[:-1], 0] += np.eye(4)
    inverses = np.eye(4) + 0.3 * random.standard_normal((9, 4, 4))
    chains = Chains(
        bounds, random.standard_normal((9, 4)), inverses, bases, random.standard_normal((9, 2, 5))
    )
    weights, others = random.uniform(0.1, 3, (2, 9, 2))
    means, covars, _ = smooth(chains, weights)
    ratios = log_likelihoods(chains, weights) - log_likelihoods(chains, others)
    for first, last, ratio in zip(bounds[:-1], bounds[1:], ratios, strict=True):
        mean, covar, likelihood = dense(chains, weights, first, last)
        assert_allclose(means[first:last].ravel(), mean, atol=1e-6)
        blocks = [covar[at : at + 4, at : at + 4] for at in range(0, len(covar), 4)]
        assert_allclose(covars[first:last], blocks, atol=1e-6)
        assert_allclose(ratio, likelihood - dense(chains, others, first, last)[2], atol=1e-6)
    trials = random.uniform(0.1, 3, (9, 2, 11))
    table = log_likelihoods(chains, trials)
    expected = [dense(chains, each, 1, 6)[2] for each in trials.transpose(2, 0, 1)]
    assert_allclose(table[1] - table[1, 0], np.subtract(expected, expected[0]), atol=1e-6)
