"""Reads a log of washes and other events."""

import csv
from datetime import date
from pathlib import Path

from agent.files.options import FileOptions
from analysis.inputs import Event


def read_events(path: Path, options: FileOptions) -> list[Event]:
    rows = csv.DictReader(path.read_text().splitlines())
    return [Event(date.fromisoformat(row["date"]), row["event"]) for row in rows]
