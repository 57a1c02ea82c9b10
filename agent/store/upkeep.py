"""Backups, pruning, and what is done with a damaged file."""

import contextlib
import glob
import itertools
import os
import sqlite3
import time
from pathlib import Path

from sqlite_utils import Database

from agent.errors import BadUsage, Failure
from agent.settings import Settings
from agent.store.store import Store
from agent.times import DAY_SECONDS, iso_time


class Damaged(Failure):
    """The store's file is broken."""


def check_integrity(connection: sqlite3.Connection) -> None:
    (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise Damaged(f"the store is damaged: {' '.join(verdict.split())}")


def backup(store: Store, target: Path) -> int:
    """Write a consistent, checked copy, whole or not at all. Returns how many records it has."""
    if str(target.resolve()).removesuffix("-wal").removesuffix("-shm") == str(store.path.resolve()):
        raise BadUsage(f"{target} is the store itself: name another file")
    partial = target.with_name(f".{target.name}.partial")
    partial.write_bytes(b"")
    try:
        with contextlib.closing(sqlite3.connect(partial)) as copy:
            store.db.conn.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, readable anywhere
            check_integrity(copy)
            with copy:  # tells a daemon that opens it that later records may have been sent
                copy.execute("REPLACE INTO state VALUES ('from_backup', 'true')")
            records = Store(Database(copy, execute_plugins=False), partial).record_count()
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    return records


def is_backup(path: Path) -> bool:
    uri = f"{path.absolute().as_uri()}?immutable=1"
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(uri, uri=True)) as db,
    ):
        return ("true",) in db.execute("SELECT value FROM state WHERE name = 'from_backup'")
    return False


def scheduled_backup(store: Store, settings: Settings) -> None:
    """Make the next backup if it is due, and then drop the oldest."""
    options = settings.store
    if options.backup_folder is None:
        return
    today = int(time.time() // DAY_SECONDS)
    last = store.state("backup_day")
    if last is not None and 0 <= today - last < options.backup_every_days:
        return
    folder = settings.folder / options.backup_folder
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"{settings.station.id}-{iso_time(today * DAY_SECONDS)[:10]}.db"
    if damaged_files(store.path) and target.exists():
        return
    backup(store, target)
    store.set_state("backup_day", today)
    # While a damaged store awaits its restore, the old copies are the only history there is.
    if not damaged_files(store.path):
        older = sorted(set(folder.glob(f"{settings.station.id}-????-??-??.db")) - {target})
        for path in older[::-1][options.backup_copies - 1 :]:
            path.unlink()


def prune(store: Store, settings: Settings) -> None:
    """Drop the records of all but the newest `keep_days` days. Call it just after `refresh`.

    Days are counted rather than dated, so that a wrong clock cannot empty the store.
    """
    if settings.store.keep_days is None:
        return
    old_days = store.db.execute(
        "SELECT start FROM measured_days WHERE NOT pruned ORDER BY date DESC LIMIT -1 OFFSET ?",
        (settings.store.keep_days,),
    ).fetchall()
    for (start,) in old_days:
        with store.writing():  # a day at a time, so that the daemon can write between
            _prune_day(store, start, settings.sends_records)


def _prune_day(store: Store, start: int, sends_records: bool) -> None:
    measured = store.state("measured")
    if measured["correction"] != (store.scalar("SELECT max(id) FROM corrections") or 0):
        return
    # The newest record stays, for the next to take its `seq` from.
    highest = min(measured["last_seq"], store.last_seq() - 1)
    if sends_records:
        highest = min(highest, store.state("sent_seq", 0))
    day = "FROM records WHERE time >= ? AND time < ?"
    bounds = (start, start + DAY_SECONDS)
    seqs = (measured["lowest_seq"], max(highest, 0))
    if not store.scalar(f"SELECT 1 {day} AND seq NOT BETWEEN ? AND ?", *bounds, *seqs):
        store.db.execute(f"DELETE {day}", bounds)
        store.db.execute("UPDATE measured_days SET pruned = 1 WHERE start = ?", (start,))


def set_aside(database: Path) -> Path:
    """Rename a damaged store, with its write-ahead log, out of the way."""
    names = (Path(f"{database}.damaged-{number}") for number in itertools.count(1))
    target = next(name for name in names if not name.exists())
    for suffix in ("-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            os.rename(f"{database}{suffix}", f"{target}{suffix}")  # noqa: PTH104
    return target


def damaged_files(database: Path) -> list[Path]:
    return sorted(database.parent.glob(f"{glob.escape(database.name)}.damaged-*[0-9]"))
