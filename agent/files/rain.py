"""Reads rain from a file of its own, for a site whose gauge is absent or poor."""

import csv
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from agent.files.options import FileOptions
from analysis.inputs import Day
from analysis.ratio_settings import RatioSettings


def read_rain(
    path: Path, options: FileOptions, settings: RatioSettings, longitude: float | None = None
) -> list[Day]:
    from datetime import date

    rows = csv.DictReader(path.read_text().splitlines())
    return [Day(date.fromisoformat(row["date"]), rain=float(row["rain"])) for row in rows]


def with_rain(days: Sequence[Day], rain: Sequence[Day]) -> list[Day]:
    known = {day.date: day.rain for day in rain}
    return [dataclasses.replace(day, rain=known.get(day.date, day.rain)) for day in days]
