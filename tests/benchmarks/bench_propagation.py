"""A day of J2 for 10,000 low orbits, good to 1 m, beside heyoka's batch mode."""

from functools import partial

import heyoka
import numpy as np
from harness import compare, timed

from stonesoup_ssa.astro import (
    EARTH_RADIUS,
    J2,
    MU_EARTH,
    Forces,
    from_keplerian,
    gcrs_to_itrs,
    propagate_numerical,
)

COUNT, START, DAY = 10_000, 7e8, 86_400.0
ONLY_J2 = Forces(degree=2, order=0, sun=False, moon=False)
TOLERANCES = 10 ** -np.arange(7, 13, 0.25)


def low_orbits():
    """Perigees from 300 to 1,500 km high, eccentricities to 0.02, in any plane."""
    lowest, highest = (
        [EARTH_RADIUS + 3e5, 0, 0, 0, 0, 0],
        [EARTH_RADIUS + 1.5e6, 0.02, np.pi, *[2 * np.pi] * 3],
    )
    elements = np.random.default_rng(0).uniform(lowest, highest, (COUNT, 6))
    elements[:, 0] /= 1 - elements[:, 1]
    return from_keplerian(elements)


def ours(states, tolerance):
    return partial(propagate_numerical, states, START, START + DAY, ONLY_J2, tolerance)


def theirs(states, tolerance, width):
    """Compiled beforehand, in natural units, on axes that hold the pole at its mean for the day."""
    x, vx, y, vy, z, vz = heyoka.make_vars("x", "vx", "y", "vy", "z", "vz")
    square = heyoka.sum([x**2, y**2, z**2])
    oblate = 1.5 * J2 * square**-2.5
    pull = oblate * (5 * z**2 / square - 1) - square**-1.5
    system = [(x, vx), (vx, x * pull), (y, vy), (vy, y * pull), (z, vz), (vz, z * (pull - 2 * oblate))]
    integrator = heyoka.taylor_adaptive_batch(system, np.ones((6, width)), tol=tolerance, fast_math=True)
    speed = np.sqrt(MU_EARTH / EARTH_RADIUS)
    pole = gcrs_to_itrs(START + DAY * (np.arange(24) + 0.5) / 24)[:, 2].mean(axis=0)
    across = np.cross(pole, [1, 0, 0])
    axes = np.array([np.cross(across, pole), across, pole])
    turn = np.kron(axes / np.linalg.norm(axes, axis=1)[:, None], np.diag([1 / EARTH_RADIUS, 1 / speed]))

    def propagate():
        blocks = (states @ turn.T).reshape(-1, width, 6)
        for block in blocks:
            integrator.set_time(0.0)
            integrator.state[:] = block.T
            integrator.propagate_until(DAY * speed / EARTH_RADIUS)
            block[:] = integrator.state.T
        return blocks.reshape(-1, 6) @ np.linalg.inv(turn).T

    return propagate


def worst_miss(found, expected):
    return np.linalg.norm((found - expected)[:, ::2], axis=1).max()


def loosest(name, prepare):
    """The propagation at the loosest tolerance that keeps every state within 1 m of the converged answer."""
    converged = prepare(1e-15)()
    for tolerance in TOLERANCES:
        propagate = prepare(tolerance)
        if (miss := worst_miss(propagate(), converged)) <= 1:
            print(f"{name}: tolerance {tolerance:.1e}, worst error {miss:.2f} m", flush=True)
            return propagate
    raise SystemExit(f"{name}: no tolerance is good to 1 m")


def main():
    states, native = low_orbits(), heyoka.recommended_simd_size()
    width = min((native, 2 * native), key=lambda each: timed(theirs(states, 1e-9, each), budget=0)[0])
    results = compare(
        f"A day of J2, {COUNT:,} states",
        loosest("ours", partial(ours, states)),
        loosest(f"heyoka, batches of {width}", partial(theirs, states, width=width)),
        "heyoka",
        at_least=0.5,
    )
    print(f"The two differ by at most {(miss := worst_miss(*results)):.2f} m")
    if miss > 3:
        raise SystemExit("expected the two to agree to 3 m: 1 m each, and 1 m for the motion of the pole")


if __name__ == "__main__":
    main()
