"""Array functions that know nothing of Stone Soup or of orbits."""

from .._kernel import Array, floats, kernel
from ._angles import wrap, wrapped_difference
from ._assignment import assign, cluster, groups
from ._cubature import cut_rule
from ._gaussian import (
    chi_squared_gate,
    cholesky,
    kalman_gain,
    log_gaussian,
    solve_root,
    symmetrise,
    transform_covar,
    weighted_moments,
)
from ._least_squares import LeastSquares, from_normal_equations, gauss_newton
from ._murty import murty
from ._splitting import split_gaussian

__all__ = [
    "Array",
    "LeastSquares",
    "assign",
    "chi_squared_gate",
    "cholesky",
    "cluster",
    "cut_rule",
    "floats",
    "from_normal_equations",
    "gauss_newton",
    "groups",
    "kalman_gain",
    "kernel",
    "log_gaussian",
    "murty",
    "solve_root",
    "split_gaussian",
    "symmetrise",
    "transform_covar",
    "weighted_moments",
    "wrap",
    "wrapped_difference",
]
