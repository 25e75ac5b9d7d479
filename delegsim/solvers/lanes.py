"""Running compiled searches on two cores, while this thread minds the clock and Ctrl-C."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from delegsim.model.choice import Ints
from delegsim.solvers.pricing import Pricing

LANES = 2
"""Fixed, not read from the machine, so that results do not depend on it."""


def side_by_side(
    jobs: Sequence[Callable[[], object]],
    stop: Ints,
    problem: Pricing,
    standing: Callable[[], tuple[float, float]],
) -> None:
    """Run jobs that poll `stop`, which is set when time is up. `standing` feeds the progress."""
    request = problem.request
    stop[0] = not request.remaining()
    pool = ThreadPoolExecutor(len(jobs))
    running = [pool.submit(job) for job in jobs]
    try:
        while wait(running, 0.1 if stop[0] else min(0.1, request.remaining())).not_done:
            stop[0] = not request.remaining()
            if request.progress:
                request.progress(*(float(x) * problem.instance.scale for x in standing()))
    except BaseException:
        stop[0] = 1
        raise
    finally:
        pool.shutdown(wait=False)
    for job in running:
        job.result()
