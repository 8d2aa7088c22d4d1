"""A day of 1,000 low orbits in the 40 by 40 field, good to 1 m, beside heyoka's batch mode and brahe.

The peers are timed on the first 8 orbits, and their times scaled up. Each smaller force is first
checked against brahe's, by how far it moves an orbit in a day.
"""

import os
from dataclasses import replace
from datetime import datetime
from functools import partial

os.environ["BRAHE_NETWORK_MODE"] = "offline"

import astropy_iers_data
import brahe
import erfa
import heyoka
import numpy as np
from bench_propagation import low_orbits, worst_miss
from harness import timed

from stonesoup_ssa.astro import (
    DAY,
    EARTH_RADIUS,
    MU_EARTH,
    POSITION,
    VELOCITY,
    PreciseForces,
    from_keplerian,
    join_state,
    propagate_precise,
    to_seconds,
)
from stonesoup_ssa.astro._frames import earth_orientation, gcrs_to_cirs

COUNT, SAMPLE, DEGREE, AIM = 1000, 8, 40, 2
EPOCH = datetime(2022, 3, 8, 12)
START = to_seconds(EPOCH)
TOLERANCES = 10 ** -np.arange(8, 14, 0.5)


def ours(states, accuracy=1.0):
    forces = PreciseForces(DEGREE, accuracy_m=accuracy, sun=False, moon=False, tides=False)
    return partial(propagate_precise, states, START, START + DAY, np.zeros(3), forces)


def with_heyoka(states, tolerance):
    """Compiled beforehand, in natural units. To cost little, the Earth's orientation is linear in time."""
    speed = np.sqrt(MU_EARTH / EARTH_RADIUS)
    span, width = DAY * speed / EARTH_RADIUS, heyoka.recommended_simd_size()
    shares = np.linspace(0, 1, 25)
    angles, pole_x, pole_y = earth_orientation(START + DAY * shares)
    drift, first = np.polyfit(span * shares, gcrs_to_cirs(START + DAY * shares).reshape(-1, 9), 1)
    angle = np.polyfit(span * shares, np.unwrap(angles), 1) @ [heyoka.time, 1.0]
    sine, cosine = heyoka.sin(angle), heyoka.cos(angle)
    spin = np.array([[cosine, sine, 0.0], [-sine, cosine, 0.0], [0.0, 0.0, 1.0]])
    precession = np.reshape([a + b * heyoka.time for a, b in zip(first, drift, strict=True)], (3, 3))
    wobble = erfa.pom00(pole_x.mean(), pole_y.mean(), 0.0)
    position, velocity = heyoka.make_vars("x", "y", "z"), heyoka.make_vars("vx", "vy", "vz")
    mu, radius = heyoka.model.get_egm2008_mu() / MU_EARTH, heyoka.model.get_egm2008_a() / EARTH_RADIUS
    fixed = wobble @ (spin @ (precession @ position))
    pull = heyoka.model.egm2008_acc(fixed, DEGREE, DEGREE, heyoka.expression(mu), heyoka.expression(radius))
    pull = precession.T @ (spin.T @ (wobble.T @ pull))
    system = [pair for x, v, a in zip(position, velocity, pull, strict=True) for pair in ((x, v), (v, a))]
    integrator = heyoka.taylor_adaptive_batch(
        system, np.ones((6, width)), tol=tolerance, fast_math=True, compact_mode=True
    )
    units = np.tile([EARTH_RADIUS, speed], 3)

    def propagate():
        blocks = (states / units).reshape(-1, width, 6)
        for block in blocks:
            integrator.set_time(0.0)
            integrator.state[:] = block.T
            integrator.propagate_until(span)
            block[:] = integrator.state.T
        return blocks.reshape(-1, 6) * units

    return propagate


def with_brahe(states, method, tolerance, degree=DEGREE, **others):
    """The propagators are built beforehand."""
    epoch = brahe.Epoch.from_datetime(*EPOCH.timetuple()[:5], 0.0, 0.0, brahe.TimeSystem.UTC)
    field = brahe.GravityConfiguration(degree=degree, order=degree, parallel=brahe.ParallelMode.Never)
    forces = brahe.ForceModelConfig(gravity=field, **others)
    settings = brahe.NumericalPropagationConfig.with_method(method)
    settings = settings.with_rel_tol(tolerance).with_abs_tol(1e3 * tolerance)
    propagators = [
        brahe.NumericalOrbitPropagator(epoch, state, settings, forces, None)
        for state in np.hstack([states[:, POSITION], states[:, VELOCITY]])
    ]

    def propagate():
        for propagator in propagators:
            propagator.reset()
            propagator.set_trajectory_mode(brahe.TrajectoryMode.DISABLED)
            propagator.propagate_to(epoch + DAY)
        return join_state(*np.hsplit(np.array([each.current_state() for each in propagators]), 2))

    return propagate


def check_each_force():
    """The limits allow for brahe's short series for the Sun and Moon, fuller tides and 3-hourly ap."""
    brahe.set_global_space_weather_provider(brahe.FileSpaceWeatherProvider.from_default_file())
    value, series = brahe.ParameterSource.value, brahe.EphemerisSource.LowPrecision
    low, high = from_keplerian(
        [[[EARTH_RADIUS + 5e5, 0.001, 0.9, 1, 2, 3]], [[4.2164e7, 0.001, 0.01, 1, 1, 1]]]
    )
    sun, moon = (brahe.ThirdBodyConfiguration(x, series) for x in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON))
    tides = brahe.TidesConfiguration(brahe.PermanentTideConfig.AUTO, brahe.SolidTideConfig())
    light = brahe.SolarRadiationPressureConfiguration(value(1.0), value(1.0), brahe.EclipseModel.CONICAL)
    air = brahe.DragConfiguration(brahe.AtmosphericModel.NRLMSISE00, value(1.0), value(1.0))
    bare, method = PreciseForces(4, sun=False, moon=False, tides=False), brahe.IntegrationMethod.RKF78
    for name, state, switch, coefficients, theirs, limit in (
        ("The Sun", high, {"sun": True}, [0, 0, 0], {"third_body": sun}, 0.02),
        ("The Moon", high, {"moon": True}, [0, 0, 0], {"third_body": moon}, 0.02),
        ("Solid tides", low, {"tides": True}, [0, 0, 0], {"tides": tides}, 0.05),
        ("Radiation pressure", high, {}, [0, 0.02, 0], {"srp": light, "mass": value(50.0)}, 0.02),
        ("Drag", low, {}, [0.02, 0, 0], {"drag": air, "mass": value(50.0)}, 0.1),
    ):
        moved = propagate_precise(state, START, START + DAY, coefficients, replace(bare, **switch))
        moved -= propagate_precise(state, START, START + DAY, np.zeros(3), bare)
        expected = with_brahe(state, method, 1e-13, 4, **theirs)() - with_brahe(state, method, 1e-13, 4)()
        size = worst_miss(expected, 0)
        miss = worst_miss(moved, expected) / size
        print(f"{name}: {size:.0f} m in brahe, and ours within {miss:.2%}")
        if not miss < limit:
            raise SystemExit(f"expected to agree to {limit:.0%}")


def loosest(name, prepare, converged):
    """The time for all orbits, at the loosest tolerance that keeps the sample within 1 m of ``converged``."""
    for tolerance in TOLERANCES:
        propagate = prepare(tolerance)
        first, found = timed(propagate, budget=0)
        if (miss := worst_miss(found, converged)) <= 1:
            time = min(first, timed(propagate)[0]) * COUNT / SAMPLE
            print(f"{name}: tolerance {tolerance:.1e}, worst error {miss:.2f} m, {time:.1f} s", flush=True)
            return time
    raise SystemExit(f"{name}: no tolerance is good to 1 m")


def main():
    brahe.set_global_eop_provider(
        brahe.FileEOPProvider.from_file(astropy_iers_data.IERS_A_FILE, True, "Hold")
    )
    check_each_force()
    states = low_orbits()[:COUNT]
    converged = ours(states, 1e-3)()
    our_time, found = timed(ours(states), budget=5)
    print(f"ours: worst error {(miss := worst_miss(found, converged)):.2f} m, {our_time:.2f} s", flush=True)
    if miss > 1:
        raise SystemExit("expected every orbit to be good to 1 m")
    sample, times = states[:SAMPLE], []
    for peer, prepare in (
        ("heyoka", partial(with_heyoka, sample)),
        ("brahe", partial(with_brahe, sample, brahe.IntegrationMethod.RKN1210)),  # beats RKF78 and DP54
    ):
        own = prepare(1e-13)()
        miss = worst_miss(found[:SAMPLE], own)
        print(f"{peer} and ours differ by at most {miss:.2f} m", flush=True)
        if miss > 1:
            raise SystemExit(f"expected to agree with {peer} to 1 m")
        times.append(loosest(peer, prepare, own))
    print(f"A day of the {DEGREE} by {DEGREE} field, {COUNT:,} orbits: {min(times) / our_time:.1f}x")
    if min(times) < AIM * our_time:
        raise SystemExit(f"expected at least {AIM} times the speed of the faster peer")


if __name__ == "__main__":
    main()
