"""Offers the framework's own parts through the same hooks as any plugin."""

from . import hookimpl, io, models, tracking


@hookimpl
def ssa_components() -> dict[str, type]:
    components = [
        models.KeplerTransitionModel,
        models.NumericalTransitionModel,
        models.SGP4TransitionModel,
        models.RightAscensionDeclination,
        models.AzimuthElevation,
        models.RangeAzimuthElevation,
        tracking.CatalogueInitiator,
        tracking.ScreeningHypothesiser,
        tracking.SparseGNN,
        tracking.SparseTracker,
    ]
    return {component.__name__: component for component in components}


@hookimpl
def ssa_readers() -> dict[str, type[io.ObservationReader]]:
    return {"csv": io.CSVObservationReader, "iod": io.IODReader}
