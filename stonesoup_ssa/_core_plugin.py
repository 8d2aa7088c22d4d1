"""Offers the framework's own parts through the same hooks as any plugin."""

from . import correlation, hookimpl, io, metrics, models, od, sensors, tracking, tracklets


@hookimpl
def ssa_components() -> dict[str, type]:
    components = [
        models.KeplerTransitionModel,
        models.NumericalTransitionModel,
        models.PreciseTransitionModel,
        models.SGP4TransitionModel,
        models.RightAscensionDeclination,
        models.AzimuthElevation,
        models.RangeAzimuthElevation,
        models.OrbitStateMeasurement,
        models.LineOfSight,
        models.ConstantDetectionProbability,
        models.ProductDetectionProbability,
        models.CCDDetectionProbability,
        models.LearnedAreaDetectionProbability,
        models.SampledAreaDetectionProbability,
        models.SplitAreaDetectionProbability,
        sensors.Telescope,
        sensors.Radar,
        sensors.Camera,
        sensors.CircularFieldOfView,
        sensors.RectangularFieldOfView,
        sensors.GroundPointing,
        sensors.StarPointing,
        sensors.ObjectPointing,
        sensors.HorizonMask,
        sensors.EarthLimb,
        sensors.GroundPlane,
        sensors.SitePlatform,
        sensors.OrbitPopulation,
        sensors.OrbitalTruth,
        tracking.CatalogueInitiator,
        tracking.PairInitiator,
        tracking.ScreeningHypothesiser,
        tracking.SequentialInitiator,
        tracking.SparseGNN,
        tracking.SparseTracker,
        tracklets.TrackletLinker,
        od.InitialOrbitFinder,
        od.OrbitFitter,
        od.SensorCalibrator,
        od.ManoeuvreDetector,
        correlation.CatalogueAssociator,
        correlation.NewObjectFinder,
        correlation.CatalogueCorrelator,
        correlation.TrackletAttributor,
        correlation.TrackStitcher,
        correlation.ManoeuvreLinker,
        correlation.BreakUpFinder,
        correlation.IdentityAssessor,
    ]
    return {component.__name__: component for component in components}


@hookimpl
def ssa_readers() -> dict[str, type[io.ObservationReader]]:
    return {
        "tdm": io.TDMReader,
        "csv": io.CSVObservationReader,
        "ades": io.ADESReader,
        "mpc": io.MPCReader,
        **dict.fromkeys(("iod", "uk", "rde"), io.ReportReader),  # One file may mix these.
    }


@hookimpl
def ssa_metrics() -> dict[str, type]:
    generators = [
        metrics.AssociationAccuracy,
        metrics.CardinalityError,
        metrics.Consistency,
        metrics.GOSPA,
        metrics.OSPA,
        metrics.TrackInitiation,
    ]
    return {generator.__name__: generator for generator in generators}
