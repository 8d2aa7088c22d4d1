"""Conformance checks for the authors of components. They need no test framework.

Each takes a class, an instance or an :class:`Example`, and raises ``AssertionError`` with the contract
that is broken and how to mend it. Each returns the names of the problems on which it ran.

**Check: requires**

- The first four: Inputs are not mutated. Types and timestamps are right. Covariances are symmetric and
  positive. Two runs agree. Batch methods agree with single calls.
- ``check_predictor``: A ``Track`` or a prediction may be the prior.
- ``check_updater``: A Gaussian measurement prediction has a ``cross_covar``. ``measurement_prediction`` may
  be ``None``. The detection's own model wins. An update keeps its hypothesis.
- ``check_hypothesiser``: One missed hypothesis, which comes first among probabilities. A target's detection
  gets a hypothesis. A scan may be empty, and its order does not matter.
- ``check_initiator``: A track starts by the last scan, and has an ``Update`` with a truthy hypothesis. A scan
  may be empty, and its order does not matter.
- ``check_serialisation``: Properties and results survive YAML, pickle and ``deepcopy``. It still pickles
  after work on a long track. A tracker copied mid-run carries on to the same result.
- ``check_overrides``: No fast route bypasses an override.
- ``check_component``: Whichever of these suit its kind. A tracker offers ``update_tracker``, and holds a
  track at some scan.

A ``GaussianMixtureHypothesiser`` must instead give one group for each detection, with the misses last. A
``PointProcessUpdater``, such as a PHD updater, must give a mixture with finite weights that are not negative.

.. rubric:: The standard problems

Each has three targets, detected in six scans ten seconds apart. ``orbital`` has low orbits, a radar and a
catalogue. ``linear`` has constant velocity in a plane.

An instance gets the problem that suits its own models. A class is built for both, by filling each required
property from ``problem.parts``, by name and then by type: ``transition_model``, ``measurement_model``,
``predictor``, ``updater``, ``hypothesiser``, ``data_associator``, ``initiator``, ``deleter``, ``detector``,
``prior_state``, ``site``, ``catalogue`` and so on. ``noise_covar`` gets whichever size fits.

A problem is left out if the class cannot be built for it. If the class is built but its plainest use fails,
the problem is left out with a ``PluginWarning``, which this project's tests treat as an error. A class that
works on neither problem fails.

.. rubric:: Giving an example

Where that is not enough, give the class a ``conformance_example`` classmethod. It is called with each
``ExampleProblem``, and returns an instance, an ``Example``, or ``None`` for a problem that it is not meant
for.

``problem.build(cls, **given)`` fills in the properties that are not given. ``Example`` also takes ``priors``,
for a component that needs other states than the standard Gaussians.
"""

from ._checks import (
    check_component,
    check_hypothesiser,
    check_initiator,
    check_overrides,
    check_predictor,
    check_serialisation,
    check_updater,
)
from ._examples import Example
from ._problems import ExampleProblem

__all__ = [
    "Example",
    "ExampleProblem",
    "check_component",
    "check_hypothesiser",
    "check_initiator",
    "check_overrides",
    "check_predictor",
    "check_serialisation",
    "check_updater",
]
