"""The conjugate unscented Kalman filter."""

from stonesoup_ssa import hookimpl

from ._predictor import CUTPredictor
from ._updater import CUTUpdater

__all__ = ["CUTPredictor", "CUTUpdater"]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = CUTPredictor, CUTUpdater
    return {each.__name__: each for each in components}
