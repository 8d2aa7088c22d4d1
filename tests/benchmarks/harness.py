"""Time our code beside a peer's, in the same run and on one thread. ``run.py`` sets the threads."""

from time import perf_counter, process_time


def timed(function, budget=1.0, clock=process_time):
    """The best CPU time in seconds over as many calls as fit the budget, at least one, and the result."""
    times, start = [], perf_counter()
    while not times or perf_counter() - start < budget:
        before = clock()
        result = function()
        times.append(clock() - before)
    return min(times), result


def compare(title, ours, peer, peer_name, at_least=None):
    """Print both times and their ratio, and return both results. Exit if the ratio is under ``at_least``."""
    ours()  # Compiles any kernels.
    (our_time, our_result), (peer_time, peer_result) = timed(ours), timed(peer)
    ratio = peer_time / our_time
    print(
        f"{title:<40} ours {our_time * 1e3:9.2f} ms   {peer_name} {peer_time * 1e3:9.2f} ms   {ratio:7.1f}x",
        flush=True,
    )
    if at_least is not None and ratio < at_least:
        raise SystemExit(f"{title}: expected at least {at_least} times the speed of {peer_name}")
    return our_result, peer_result
