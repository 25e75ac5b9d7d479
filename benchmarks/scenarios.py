"""Each bundled scenario as a whole process, from the command to its report, in units of T.

The first run has empty caches of compiled code and of fonts, as after an install. The later run
has what the first left there, and writes to a new folder.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _timing import measure_unit

import delegsim.scenarios


def timed_run(name: str, folder: Path, out: str, workers: int | None) -> float:
    """The seconds that `delegsim run` takes, with its caches in `folder`."""
    caches = {"NUMBA_CACHE_DIR": str(folder / "kernels"), "MPLCONFIGDIR": str(folder / "fonts")}
    command = [sys.executable, "-m", "delegsim", "run", name, "--out", out]
    if workers:
        command.append(f"--workers={workers}")
    started = time.perf_counter()
    run = subprocess.run(command, cwd=folder, env=os.environ | caches, capture_output=True)
    if run.returncode != 0:
        raise SystemExit(f"{name} failed:\n{run.stderr.decode()}")
    return time.perf_counter() - started


def main() -> None:
    files = Path(delegsim.scenarios.__file__).parent.glob("*.toml")
    bundled = sorted(path.stem for path in files)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(bundled))
    parser.add_argument("--unit", type=float, metavar="SECONDS", help="T, if just measured")
    parser.add_argument("--workers", type=int, metavar="N", help="for the later run")
    arguments = parser.parse_args()
    if not set(arguments.names) <= set(bundled):
        parser.error(f"name any of: {', '.join(bundled)}")

    unit = arguments.unit or measure_unit()
    print(f"T is {unit:.2f} s", flush=True)
    for name in arguments.names or bundled:
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            first = timed_run(name, folder, "first", workers=None)
            later = timed_run(name, folder, "later", arguments.workers)
            tables = {(folder / out / "results.csv").read_bytes() for out in ("first", "later")}
        if len(tables) > 1:
            raise SystemExit(f"{name}: the two runs gave different results")
        print(
            f"{name:20} first {first:6.1f} s = {first / unit:5.2f} T, "
            f"later {later:6.1f} s = {later / unit:5.2f} T",
            flush=True,
        )


if __name__ == "__main__":
    main()
