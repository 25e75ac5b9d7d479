"""The choice of where a study's cells run. The runner calls `make_executor` once per study."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial

import cloudpickle

from delegsim.study.points import Cell, Plan
from delegsim.study.records import Record
from delegsim.study.workers.cluster import run_on_dask
from delegsim.study.workers.packing import PackedMaker, pack_agent
from delegsim.study.workers.processes import Worker, run_on_processes, script_is_guarded
from delegsim.study.workers.tasks import run_task

Executor = Callable[[Iterator[Cell]], Generator[Record, None, None]]
"""Takes cells, and yields their records in the order in which they finish."""


def make_executor(
    study: Plan,
    workers: int,
    scheduler: str | None,
    standby: Sequence[Worker] = (),
    when_idle: Callable[[], object] | None = None,
) -> Executor:
    """The executor for these options. An agent that cannot go to a worker is refused here.

    `standby` and `when_idle` are those of `run_on_processes`.
    """
    if workers == 1 and not scheduler:
        return _run_here

    import_script = script_is_guarded()
    makers = study.points[0].makers
    packed = {
        name: pack_agent(
            name, makers[name], hashed, local=not scheduler, import_script=import_script
        )
        for name, hashed in study.own_agents.items()
    }
    serialize = partial(_serialize, packed)
    if scheduler:
        return partial(run_on_dask, serialize=serialize, address=scheduler)
    return partial(
        run_on_processes,
        serialize=serialize,
        workers=workers,
        import_script=import_script,
        standby=standby,
        when_idle=when_idle,
    )


def _run_here(cells: Iterator[Cell]) -> Generator[Record, None, None]:
    for cell in cells:
        yield run_task(cell)


def _serialize(packed: dict[str, PackedMaker], cell: Cell) -> bytes:
    """The cell's pickle, which carries no agent but its own and its opponent."""
    makers = {
        name: packed.get(name, maker)
        for name, maker in cell.point.makers.items()
        if name in (cell.agent, cell.point.opponent)
    }
    point = replace(cell.point, makers=makers)
    return bytes(cloudpickle.dumps(replace(cell, point=point)))
