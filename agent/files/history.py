"""One station's files as one sorted series."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from agent.files.options import STATION_CHANNELS, FileOptions
from analysis.days import measure_days
from analysis.inputs import Day, Records
from analysis.ratio_settings import RatioSettings


class History:
    def __init__(self, records: Records, utc_offset: int) -> None:
        self._records, self.utc_offset = records, utc_offset
        self.interval_seconds = int(np.median(np.diff(records.time)))

    def records(self) -> Records:
        return self._records

    def days(self, settings: RatioSettings, longitude: float | None = None) -> list[Day]:
        return measure_days(self._records, self.utc_offset, settings, longitude)


def read_history(paths: Sequence[Path], options: FileOptions) -> History:
    rows = [row for path in paths for row in csv.DictReader(path.read_text().splitlines())]
    offset = options.utc_offset or 0
    stamp = "timestamp" if "timestamp" in rows[0] else "Timestamp"
    time = np.array([row[stamp] for row in rows], "datetime64[s]").astype(np.int64) - offset
    headers = {name: options.columns.get(name, name) for name in STATION_CHANNELS}
    values = {
        name: np.array([float(row[header] or "nan") for row in rows])
        for name, header in headers.items()
        if header in rows[0]
    }
    return History(Records(time, **values), offset)


def list_files(paths: Sequence[Path]) -> list[Path]:
    return [
        file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])
    ]
