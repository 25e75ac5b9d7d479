"""Running a study to its end, from wherever it stopped. `run` and `bench` both use it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from delegsim.model import InputError, note, require_count
from delegsim.study import matches
from delegsim.study.manifest import make_manifest
from delegsim.study.points import Plan
from delegsim.study.replication import clear_caches
from delegsim.study.results import Results, collect
from delegsim.study.store import Store, claim_folder, open_store
from delegsim.study.workers.executor import Executor, make_executor
from delegsim.study.workers.processes import Worker
from delegsim.study.workers.tasks import WorkersUnavailable

Progress = Callable[[int, int], object]
"""Called with the number of finished cells and the number of all cells."""


def ignore_progress(done: int, total: int) -> None:
    """The `Progress` of a run that shows none."""


@contextmanager
def completed_study(
    study: Plan,
    folder: Path | None,
    *,
    overwrite: bool,
    workers: int,
    scheduler: str | None,
    progress: Progress,
    standby: Sequence[Worker] = (),
    when_idle: Callable[[], object] | None = None,
) -> Iterator[Results]:
    """Run the cells that `folder` does not hold yet, and give the results of all.

    The folder stays locked during the `with` block, in which the caller writes its outputs.
    `standby` and `when_idle` are those of `run_on_processes`.
    """
    require_count("workers", workers)
    if overwrite and folder is None:
        note("overwrite is not used, because nothing is stored without `out`.")
    if scheduler and workers != 1:
        note("workers is not used, because the scheduler's cluster runs the cells.")
    executor = make_executor(study, int(workers), scheduler, standby, when_idle)
    manifest = make_manifest(study)
    try:
        with ExitStack() as held:
            if folder:
                held.enter_context(claim_folder(folder, manifest, overwrite=overwrite))
            store = held.enter_context(open_store(folder))
            if folder:
                _note_limits_of_resuming(study, folder, len(store.finished()), manifest["cells"])
            _run_missing_cells(study, store, executor, progress, manifest["cells"])
            yield collect(store, manifest)
    except WorkersUnavailable as error:
        raise InputError(f"{error} {what_is_kept(study, folder)}") from None
    finally:
        clear_caches()
        matches.clear_caches()


def what_is_kept(study: Plan, folder: Path | None) -> str:
    """What to tell the user of a study that stopped early."""
    if folder is None:
        return "Nothing was stored: give `out` to keep finished cells."
    if all(hashed.digest for hashed in study.own_agents.values()):
        return f"{folder} keeps the finished cells: run the same command to go on."
    return f"{folder} keeps the finished cells, but this study cannot be resumed."


def _note_limits_of_resuming(study: Plan, folder: Path, finished: int, total: int) -> None:
    for name, hashed in study.own_agents.items():
        if not hashed.digest:
            note(
                f"this study cannot be resumed, because a change to the agent {name!r} "
                f"would go unseen: {hashed.obstacle}."
            )
    if finished and study.own_agents:
        note(
            f"{folder} already holds {finished:,} of the {total:,} results, "
            "and they are kept. If your agent reads a file that has changed, add --overwrite."
        )


def _run_missing_cells(
    study: Plan, store: Store, executor: Executor, progress: Progress, total: int
) -> None:
    store.replace_plot_data({})  # the cells to come may change which menu is recommended
    finished = store.finished()
    missing = (cell for cell in study.cells() if cell.number not in finished)
    progress(len(finished), total)
    with closing(executor(missing)) as records:  # so that an error here stops the workers at once
        for done, record in enumerate(records, start=len(finished) + 1):
            store.save(record)
            progress(done, total)
