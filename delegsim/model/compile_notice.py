"""Telling the user, once in a run, that the wait is for the compiler.

The line is a warning of the logger "delegsim". Python prints that to standard error unless the
program has set up logging, and no filter of warnings can turn it into an exception.
"""

import atexit
import hashlib
import logging
import multiprocessing
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SILENT_SECONDS = 1.5
"""A process may compile for this long in all before it says so."""

QUIET_VARIABLE = "DELEGSIM_QUIET_COMPILING"
"""If this environment variable is set and not empty, nothing is said."""

ONCE = "delegsim is compiling code for this task, which it does once after installing."
EVERY_RUN = (
    "delegsim is compiling, which it does on every run because no cache folder is writable: "
    "set NUMBA_CACHE_DIR to a folder that is."
)

CLEAR_LINE = "\r\x1b[2K"

_seconds_compiling = 0.0
_has_spoken = False


@contextmanager
def compiling(is_cached: bool) -> Iterator[None]:
    """Count the time in this block as compiling, and speak up during it if that grows long."""
    global _seconds_compiling
    began = time.monotonic()
    delay = SILENT_SECONDS - _seconds_compiling
    timer = threading.Timer(delay, _say_once, [ONCE if is_cached else EVERY_RUN])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        _seconds_compiling += time.monotonic() - began


def _say_once(line: str) -> None:
    global _has_spoken
    if _has_spoken or os.environ.get(QUIET_VARIABLE):
        return
    _has_spoken = True
    if not _is_first_in_run():
        return
    if multiprocessing.parent_process() and sys.stderr and sys.stderr.isatty():
        # The main process may have a progress bar on this line. It draws that again below.
        sys.stderr.write(CLEAR_LINE)
    logging.getLogger("delegsim").warning(line)


def _is_first_in_run() -> bool:
    """Whether neither the main process nor any of its workers has spoken yet.

    They all inherit one random key from `multiprocessing`. The first makes a file named after it.
    """
    try:
        _marker().touch(exist_ok=False)
    except FileExistsError:
        return False
    except OSError:  # with nowhere to write, each process speaks for itself
        return True
    clean_up_at_exit()
    return True


def clean_up_at_exit() -> None:
    """Have the main process remove the run's file, whichever process makes it."""
    if not multiprocessing.parent_process():  # a worker may end while the run goes on
        atexit.unregister(_remove_marker)
        atexit.register(_remove_marker)


def _marker() -> Path:
    run = hashlib.sha256(multiprocessing.current_process().authkey).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"delegsim-compiling-{run}")


def _remove_marker() -> None:
    with suppress(OSError):
        _marker().unlink()
