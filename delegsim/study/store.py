"""A study's folder: its lock, its manifest, and the SQLite file of its cells.

Each finished cell is saved in a transaction of its own, so a crash loses none. The file has two
tables, whose records are JSON: the cells by number, and the plot data of recommended menus by
point.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from delegsim.files.documents.reading import read_document
from delegsim.files.writing import write_file
from delegsim.model import InputError
from delegsim.study.records import Record

FORMAT = 1
MANIFEST_FILE = "manifest.json"
CELLS_FILE = "cells.sqlite"
OUTPUT_FILES = (
    CELLS_FILE,
    "results.csv",
    "timings.csv",
    "jobs.csv",
    "rounds.csv",
    "report.html",
    MANIFEST_FILE,
)

_PLOT_TABLE = "portraits"
"""The name that the stored format gives to the table of plot data."""

_OVERWRITE_ADVICE = "Choose another --out, or add --overwrite to replace it."


class Store:
    """The stored records of one study."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        connection.execute(
            "CREATE TABLE IF NOT EXISTS cells (number INTEGER PRIMARY KEY, failed, record)"
        )

    def finished(self) -> set[int]:
        """The numbers of the cells that need not run again. Failed ones get another try."""
        rows = self._connection.execute("SELECT number FROM cells WHERE NOT failed")
        return {number for (number,) in rows}

    def save(self, record: Record) -> None:
        """Save one cell, in place of any earlier try."""
        failed = "error" in record
        with self._connection:
            self._connection.execute(
                "REPLACE INTO cells VALUES (?, ?, ?)", (record["cell"], failed, json.dumps(record))
            )

    def records(self) -> Iterator[Record]:
        """Every cell in the plan's order."""
        for (text,) in self._connection.execute("SELECT record FROM cells ORDER BY number"):
            yield json.loads(text)

    def replace_plot_data(self, by_point: dict[int, dict[str, Any]]) -> None:
        """Save the plot data of the recommended menus, and drop any that was saved before."""
        rows = [(point, json.dumps(record)) for point, record in by_point.items()]
        with self._connection:
            self._connection.execute(f"CREATE TABLE IF NOT EXISTS {_PLOT_TABLE} (point, record)")
            self._connection.execute(f"DELETE FROM {_PLOT_TABLE}")
            self._connection.executemany(f"INSERT INTO {_PLOT_TABLE} VALUES (?, ?)", rows)

    def plot_data(self) -> dict[int, dict[str, Any]]:
        """The plot data by point. An unfinished run has none, and an old folder lacks the table."""
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        if not self._connection.execute(query, (_PLOT_TABLE,)).fetchone():
            return {}
        rows = self._connection.execute(f"SELECT point, record FROM {_PLOT_TABLE}")
        return {point: json.loads(text) for point, text in rows}


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of the study in `folder`."""
    path = folder / MANIFEST_FILE
    manifest = read_document(path) if path.is_file() else {}
    if not {"format", "fingerprint", "points"} <= manifest.keys():
        raise InputError(f"{folder}: no study is stored here. Give a folder that `run` wrote.")
    if manifest["format"] != FORMAT:
        raise InputError(f"{path}: format {manifest['format']!r} is unknown. Upgrade delegsim.")
    return manifest


@contextmanager
def open_store(folder: Path | None) -> Iterator[Store]:
    """The store in `folder`, or without a folder a temporary one."""
    path = folder / CELLS_FILE if folder else ""  # SQLite's name for a temporary database
    try:
        with closing(sqlite3.connect(path)) as connection:
            yield Store(connection)
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{folder or 'temporary folder'}: cannot use {CELLS_FILE} ({error}). If the disk is "
            "full, free some space and run the same command: finished cells are kept. "
            "If the file is damaged, run with --overwrite."
        ) from None


@contextmanager
def claim_folder(folder: Path, manifest: dict[str, Any], *, overwrite: bool) -> Iterator[None]:
    """Lock `folder` for this study, and write its manifest there.

    A folder that holds anything but this same study is refused, or emptied with `overwrite`. The
    system frees the lock if the process dies.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(folder / ".lock", timeout=0))
        except Timeout:
            raise InputError(
                f"{folder}: another run is writing here. Wait for it, or choose another --out."
            ) from None

        if overwrite:
            for name in [f"{CELLS_FILE}-journal", *OUTPUT_FILES]:
                (folder / name).unlink(missing_ok=True)
        else:
            require_resumable(folder, manifest)
            if (folder / MANIFEST_FILE).exists():
                manifest = {**manifest, "versions": read_manifest(folder)["versions"]}

        # It is written on a resume too, since a description may change without changing any cell.
        text = json.dumps(manifest, indent=1, allow_nan=False) + "\n"
        write_file(folder / MANIFEST_FILE, text, overwrite=True)
        yield


def require_resumable(folder: Path, manifest: dict[str, Any]) -> None:
    """Refuse a folder that holds the output of anything but this same study. Nothing is written."""
    present = [name for name in OUTPUT_FILES if (folder / name).exists()]
    if MANIFEST_FILE in present:
        stored = read_manifest(folder)
        _require_same_code(folder, stored, manifest)
        _require_same_study(folder, stored, manifest)
    elif present:
        raise InputError(
            f"{folder / present[0]}: it exists and is not from this run. {_OVERWRITE_ADVICE}"
        )


def _require_same_study(folder: Path, stored: dict[str, Any], manifest: dict[str, Any]) -> None:
    if stored["fingerprint"] != manifest["fingerprint"]:
        difference = _describe_difference(stored, manifest)
        raise InputError(f"{folder}: {difference}. {_OVERWRITE_ADVICE}")


def _require_same_code(folder: Path, stored: dict[str, Any], manifest: dict[str, Any]) -> None:
    """Refuse to add to cells that other agents and solvers computed, under the same names."""
    old_version = stored["versions"]["delegsim"]
    version = manifest["versions"]["delegsim"]
    if old_version != version:
        difference = f"its results are from delegsim {old_version}, and this is {version}"
    elif stored.get("source_digest") != manifest["source_digest"]:
        difference = f"the code of delegsim {version} has changed since its results were computed"
    else:
        return
    raise InputError(
        f"{folder}: {difference}. Agents may act differently now, so old and new results are not "
        f"mixed. `delegsim report {folder}` still reads them. {_OVERWRITE_ADVICE}"
    )


def _describe_difference(stored: dict[str, Any], manifest: dict[str, Any]) -> str:
    old_hashes = stored.get("own_agents", {})
    for name, new_hash in manifest.get("own_agents", {}).items():
        if name not in old_hashes:
            continue
        if new_hash is None or old_hashes[name] is None:
            return f"there is no telling whether the agent {name!r} has changed since it ran here"
        if new_hash != old_hashes[name]:
            return f"the agent {name!r}, or something that it uses, has changed since it ran here"
    return "it holds results of a different scenario, instance or set of agents"
