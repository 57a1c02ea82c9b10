"""Reads JSON lines, as `export` and the `record` topic give them, as tab-separated text."""

from collections.abc import Iterator

import msgspec

from agent.errors import Failure
from agent.files.report import quoted

_PLAIN = str.maketrans("\t\n\r", "   ")


def as_table(name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """A header, then a line for each line. The first chunk's keys are the columns."""
    keys: dict[str, None] = {}
    for chunk in chunks:
        rows = [_row(line) for line in chunk.removesuffix(b"\n").split(b"\n")]
        found = {key: None for row in rows if isinstance(row, dict) for key in row}
        lines = []
        if not keys:
            if not found:
                raise Failure(f"{name} is JSON, but not one object on each line: save it as CSV")
            keys = found
            lines.append("\t".join(map(_text, keys)))
        elif new := [key for key in found if key not in keys]:
            raise Failure(f"{name} gains the key {quoted(new[0])} part way: split the file there")
        lines += [
            "\t".join([_text(row.get(key)) for key in keys]) if isinstance(row, dict) else row
            for row in rows
        ]
        yield "\n".join([*lines, ""]).encode(errors="replace")


def _row(line: bytes) -> dict[str, object] | str:
    try:
        return msgspec.json.decode(line, type=dict)
    except (ValueError, RecursionError):
        return "not JSON" if line.strip() else ""


def _text(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = value.translate(_PLAIN)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
