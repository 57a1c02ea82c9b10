"""Writes rows as CSV that a spreadsheet opens safely, or as JSON."""

import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TextIO

from agent.files.report import shown

# A spreadsheet runs a cell that begins so. In some countries it also parts cells at a semicolon.
_FORMULA = re.compile(r"(^(?=[\s']*[=+\-@])|[;\t\r\n](?='*[=+\-@]))")
_GUARD = re.compile(r"(^(?='[\s']*[=+\-@])|[;\t\r\n](?='+[=+\-@]))'")


def guarded(text: str) -> str:
    return _FORMULA.sub(r"\1'", text)


def unguarded(text: str) -> str:
    return _GUARD.sub(r"\1", text)


def write_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]], out: TextIO) -> None:
    to_terminal = out.isatty()

    def cell(value: object) -> object:
        if isinstance(value, str):
            return guarded(shown(value, len(value)) if to_terminal else value)
        return str(value).lower() if isinstance(value, bool) else value

    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([cell(row.get(name)) for name in columns] for row in rows)


def write_json_lines(rows: Iterable[Mapping[str, object]], out: TextIO) -> None:
    encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
    out.writelines(encode(row) + "\n" for row in rows)


def write_json(rows: Iterable[Mapping[str, object]], out: TextIO) -> None:
    """One list, written as it comes: years of records do not fit in memory."""
    out.write("[")
    for number, row in enumerate(rows):
        out.write((",\n" if number else "") + json.dumps(row, allow_nan=False))
    out.write("]\n")
