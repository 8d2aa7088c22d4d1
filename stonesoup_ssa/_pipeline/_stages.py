"""Choose the components that do each stage of a job."""

from collections.abc import Iterable, Mapping
from copy import copy
from datetime import timedelta
from os import PathLike
from typing import Annotated, Any, NamedTuple, TypeAlias, get_args

import numpy as np
from stonesoup.base import Base

from ..correlation import (
    BreakUpFinder,
    CatalogueAssociator,
    CatalogueCorrelator,
    IdentityAssessor,
    ManoeuvreLinker,
    NewObjectFinder,
    TrackletAttributor,
    TrackStitcher,
)
from ..errors import InputError
from ..models import Force, OrbitTransitionModel, PreciseTransitionModel
from ..od import ManoeuvreDetector, OrbitFitter, SensorCalibrator
from ..registry import default_registry
from ..tracklets import TrackletLinker

#: A component, its class, or its registered name, optionally followed by ``:setting=value,...``.
Stage: TypeAlias = Base | type | str | None


class Stages(NamedTuple):
    """Each stage's default class, and the method that a replacement needs."""

    linker: Annotated[TrackletLinker, "link"]
    finder: Annotated[NewObjectFinder, "find"]
    fitter: Annotated[OrbitFitter, "fit"]
    correlator: Annotated[CatalogueCorrelator, "correlate"]
    attributor: Annotated[TrackletAttributor, "attribute"]
    stitcher: Annotated[TrackStitcher, "stitch"]
    calibrator: Annotated[SensorCalibrator, "calibrate"]
    detector: Annotated[ManoeuvreDetector, "detect"]
    break_up_finder: Annotated[BreakUpFinder, "find"]
    assessor: Annotated[IdentityAssessor, "assess"]
    relinker: Annotated[ManoeuvreLinker, "relink"]
    associator: Annotated[CatalogueAssociator, "associate"]

    @property
    def are_ours(self) -> bool:
        """Whether each is of its default class, whatever its settings."""
        return all(
            type(getattr(self, role)) is get_args(own)[0] for role, own in Stages.__annotations__.items()
        )


def choose_stages(given: Mapping[str, Any], dynamics: OrbitTransitionModel) -> Stages:
    """Each role's stage, as given or by default, with the job's dynamics unless it has its own."""
    chosen: list[Any] = []
    for role, declared in Stages.__annotations__.items():
        default, method = get_args(declared)
        stage = given.get(role) or default
        if isinstance(stage, str):
            stage = default_registry().build("component", stage)
        stage = stage() if isinstance(stage, type) else copy(stage)
        if not hasattr(stage, method):
            cause = f"{type(stage).__name__} cannot be the {role}: it needs the method {method}"
            raise InputError(f"{cause}, as {default.__name__} has")
        if getattr(stage, "transition_model", dynamics) is None:
            stage.transition_model = dynamics
        chosen.append(stage)
    return Stages(*chosen)


def choose_dynamics(
    model: OrbitTransitionModel | None,
    forces: Iterable[Force | str],
    space_weather: str | PathLike[str] | None = None,
) -> OrbitTransitionModel:
    """The model that was given or the default one, with further forces."""
    if model is not None and space_weather is not None:
        raise InputError("give the space-weather file to the transition model itself, as its space_weather")
    model = model or PreciseTransitionModel(space_weather=space_weather)
    given = [forces] if isinstance(forces, Force | str) else forces
    if extra := [
        default_registry().build("force", each) if isinstance(each, str) else each for each in given
    ]:
        if not hasattr(model, "extra_forces"):
            raise InputError(f"{type(model).__name__} takes no further forces: use PreciseTransitionModel")
        model = copy(model)
        model.extra_forces = (*model.extra_forces, *extra)
    return model


def describe(value: Any) -> Any:
    """A component's class and settings, for summary.json. The dynamics of a stage are left out."""
    if isinstance(value, Base):
        names = [name for name in type(value).properties if name != "transition_model"]
        return {"class": type(value).__name__, **{name: describe(getattr(value, name)) for name in names}}
    if isinstance(value, list | tuple | np.ndarray):
        return [describe(each) for each in value]
    value = value.total_seconds() if isinstance(value, timedelta) else value
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or (isinstance(value, int | float) and np.isfinite(value)) else str(value)
