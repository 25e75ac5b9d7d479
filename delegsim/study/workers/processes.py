"""Running cells on worker processes of this machine.

Each worker has its own pipe and holds one cell at a time, so a worker's death is traced to its
cell. A worker first sends `_READY`. From then on it answers each pickled cell with a record,
and passes on each warning as it arises.
"""

import ast
import multiprocessing
import os
import signal
import sys
import threading
import tokenize
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import wait
from types import ModuleType
from typing import Any, Literal, NamedTuple

from delegsim.model import compile_notice
from delegsim.model.errors import Note
from delegsim.study.cells import failure_record
from delegsim.study.points import Cell
from delegsim.study.records import Record
from delegsim.study.workers.schedule import Schedule
from delegsim.study.workers.tasks import WorkersUnavailable, run_pickled_task

POLL_SECONDS = 0.5

CAN_FORK = sys.platform == "linux"
"""On macOS the system's libraries do not survive a fork, and Windows has none."""

_READY = "ready"
_MAIN_GUARDS = ("__name__ == '__main__'", "'__main__' == __name__")

_START_LOCK = threading.Lock()
"""Starting a worker briefly changes `sys.modules`, so only one thread may do it at a time."""


class _LostCell(NamedTuple):
    """A cell whose worker died, with that worker's exit status."""

    cell: Cell
    status: int


class _Warning(NamedTuple):
    """A worker's warning, as the first arguments of `warnings.showwarning`."""

    message: Warning
    category: type[Warning]
    filename: str
    lineno: int


def script_is_guarded() -> bool:
    """Whether this call comes from under a script's `if __name__ == "__main__":`.

    Only then can a worker import the script without starting the study again.
    """
    script_globals = vars(sys.modules["__main__"])
    try:
        with tokenize.open(script_globals["__file__"]) as file:
            statements = ast.parse(file.read()).body
    except (KeyError, OSError, SyntaxError, TypeError, ValueError):  # a notebook, -c or stdin
        return False
    stack = traceback.walk_stack(sys._getframe())
    lines = [line for frame, line in stack if frame.f_globals is script_globals]
    if not lines:
        return False
    top_level_line = lines[-1]
    return any(
        isinstance(statement, ast.If)
        and ast.unparse(statement.test) in _MAIN_GUARDS
        and statement.lineno <= top_level_line <= (statement.end_lineno or 0)
        for statement in statements
    )


@contextmanager
def forked_workers(count: int) -> Iterator[list["Worker"]]:
    """Up to `count` workers that are copies of this process, and so need not import anything.

    A copy hangs in HiGHS once the original has solved a MILP, and may find a lock held by a thread
    that it lacks. So this is only for a process that has done nothing but import.
    """
    with ExitStack() as started:
        workers = []
        with suppress(OSError):  # the system allows no more processes
            for _ in range(count if CAN_FORK else 0):
                worker = Worker("fork")
                started.callback(worker.stop)
                worker.start(import_script=True)
                workers.append(worker)
        yield workers


def run_on_processes(
    cells: Iterator[Cell],
    *,
    serialize: Callable[[Cell], bytes],
    workers: int,
    import_script: bool,
    standby: Sequence["Worker"] = (),
    when_idle: Callable[[], object] | None = None,
) -> Generator[Record, None, None]:
    """Yield the cells' records.

    Args:
        cells: The cells to run.
        serialize: Pickles a cell.
        workers: How many may run at a time.
        import_script: Whether each new worker imports the main script.
        standby: Workers that have started already. They are used before any new ones.
        when_idle: Called once, when a worker first has nothing to do while others still work.
    """
    spare = list(standby)

    def next_worker() -> Worker:
        return spare.pop() if spare else Worker("spawn")

    distribute = partial(_distribute, next_worker, serialize, import_script)
    lost = yield from distribute(Schedule(cells), workers, when_idle)
    # Another cell may have used up the memory, so a cell that lost its worker runs again alone.
    for cell, _ in lost:
        lost_again = yield from distribute(Schedule([cell]), 1, None)
        for _, status in lost_again:
            yield failure_record(cell, f"its worker process {describe_exit(status)}")


def _distribute(
    next_worker: Callable[[], "Worker"],
    serialize: Callable[[Cell], bytes],
    import_script: bool,
    schedule: Schedule,
    count: int,
    when_idle: Callable[[], object] | None,
) -> Generator[Record, None, list[_LostCell]]:
    """Yield records as they arrive, and return the cells whose workers died."""
    workers: dict[int, Worker] = {}  # by their numbers in the schedule
    running: dict[int, Cell] = {}
    finished: list[Record] = []
    lost: list[_LostCell] = []
    shown_warnings: set[str] = set()  # many cells may give the same one

    def give_cell(number: int) -> None:
        cell = schedule.take(number)
        if cell is None:
            return
        running[number] = cell
        if number not in workers:
            workers[number] = next_worker()
            workers[number].start(import_script)
        if workers[number].ready:
            workers[number].send(serialize(cell))

    def hear_from(number: int) -> None:
        worker = workers[number]
        message = worker.receive()
        if message is None:
            status = workers.pop(number).stop(grace_seconds=1)
            if not worker.ready:
                raise WorkersUnavailable(_describe_failed_start(status, import_script))
            lost.append(_LostCell(running.pop(number), status))
        elif message == _READY:
            worker.ready = True
            worker.send(serialize(running[number]))
        elif isinstance(message, _Warning):
            if str(message.message) not in shown_warnings:
                shown_warnings.add(str(message.message))
                warnings.showwarning(*message)
        else:
            del running[number]
            schedule.finish(number, message.get("seconds", 0.0))
            finished.append(message)

    try:
        while True:
            for number in range(count):
                if number not in running:
                    give_cell(number)
            yield from finished  # only now, so that no worker waits while a record is saved
            finished.clear()
            if not running:
                return lost
            all_at_work = all(workers[number].ready for number in running)
            if when_idle and len(running) < count and all_at_work:
                when_idle()
                when_idle = None
            for number in _wait_for_news({number: workers[number] for number in running}):
                hear_from(number)
    finally:
        for worker in workers.values():
            worker.stop()


def _wait_for_news(workers: dict[int, "Worker"]) -> list[int]:
    """The numbers of the workers that have sent a message or have died."""
    readable = wait([worker.pipe for worker in workers.values()], timeout=POLL_SECONDS)
    # A dead worker's own children may hold its pipe open, so the process is checked too.
    return [
        number
        for number, worker in workers.items()
        if worker.pipe in readable or not worker.process.is_alive()
    ]


class Worker:
    """One worker process, and the driver's end of its pipe."""

    def __init__(self, start_method: Literal["spawn", "fork"]) -> None:
        context: Any = multiprocessing.get_context(start_method)
        self.pipe, self._far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(self._far_end,))
        self.ready = False
        self._is_spawned = start_method == "spawn"

    def start(self, import_script: bool) -> None:
        """Start the process, unless that has been done."""
        if self.process.pid is not None:
            return
        compile_notice.clean_up_at_exit()
        with _START_LOCK, self._far_end, ExitStack() as restore:
            if not import_script:  # spawn would run the script again, this study included
                restore.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
                sys.modules["__main__"] = ModuleType("__main__")
            if sys.platform != "win32":
                # The child inherits blocked signals, so Ctrl-C cannot hit it while it starts. The
                # resource tracker unblocks them when it is launched, so it is launched first.
                if self._is_spawned:
                    resource_tracker.ensure_running()
                old_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, old_mask)
            self.process.start()

    def send(self, pickled_cell: bytes) -> None:
        with suppress(OSError):  # it has died, as the next wait will find
            self.pipe.send_bytes(pickled_cell)

    def receive(self) -> Any:
        """The worker's message, or None if it has died."""
        try:
            return self.pipe.recv() if self.pipe.poll() else None
        except (EOFError, OSError):
            return None

    def stop(self, grace_seconds: float = 0) -> int:
        """Kill the process unless it ends within the grace period, and return its exit status."""
        if self.process.pid is not None:
            self.process.join(grace_seconds)
            self.process.kill()
            self.process.join()
        self.pipe.close()
        return self.process.exitcode or 0


def _serve(pipe: Any) -> None:
    """A worker's main loop. Ctrl-C is left to the driver."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_driver, daemon=True).start()
    sending = threading.Lock()  # a warning may come from any thread

    def send(message: object) -> None:
        with sending:
            pipe.send(message)

    def pass_on(
        message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object
    ) -> None:
        if not isinstance(message, Note):  # the driver may be unable to unpickle another kind
            category = category if category.__module__ == "builtins" else UserWarning
            message = UserWarning(str(message))
        send(_Warning(message, category, filename, lineno))

    warnings.showwarning = pass_on  # type: ignore[assignment]
    with suppress(EOFError, ConnectionError):
        send(_READY)
        while True:
            record = run_pickled_task(pipe.recv_bytes())
            # A worker ends by being killed, which would lose what the agent has printed.
            for stream in (sys.stdout, sys.stderr):
                if stream is not None:
                    stream.flush()
            send(record)


def _exit_with_driver() -> None:
    """End this worker when the driver ends, even if that is by kill -9."""
    driver = multiprocessing.parent_process()
    assert driver is not None
    driver.join()
    os._exit(1)


def describe_exit(status: int) -> str:
    """How a process ended, in words. A negative status is minus the number of a signal."""
    if status >= 0:
        return f"exited with status {status}"
    try:
        name = signal.Signals(-status).name
    except ValueError:
        name = f"signal {-status}"
    if name == "SIGKILL":
        return "was ended by SIGKILL, which the system sends when memory runs out, as does kill -9"
    return f"was ended by {name}"


def _describe_failed_start(status: int, import_script: bool) -> str:
    text = f"workers: a process {describe_exit(status)} before it was given a cell."
    if import_script and status >= 0:
        text += (
            ' Each worker imports your script, so keep its work under `if __name__ == "__main__":`.'
        )
    return text
