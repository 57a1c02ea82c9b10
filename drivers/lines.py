"""Instruments that take a short request and answer with a line of text."""

import re
import time
from collections.abc import Callable, Iterable

from drivers.modbus import LATE_LIMIT_SECONDS
from drivers.port import MAX_REPLY_BYTES, Port
from drivers.profile import Line
from drivers.trouble import Trouble, unanswered

TYPICAL_REPLY_BYTES = 80


def addressed(text: str, unit: int) -> str:
    return text.replace("{unit}", f"{unit:02X}")


def parse(line: Line, text: str) -> tuple[float, float] | None:
    """The number in a reply, and the size of its last digit; None if this is no such reply."""
    for reply in line.replies:
        if found := re.search(reply.pattern, text):
            try:
                digits = len(found[1].partition(".")[2])
                return float(found[1]) * reply.scale, 10.0**-digits * reply.scale
            except (AttributeError, ValueError):
                continue
    return None


def _matches(pattern: str | None, text: str, unit: int) -> bool:
    return pattern is not None and re.search(addressed(pattern, unit), text) is not None


def _whole_lines(line: Line, data: bytes) -> tuple[list[str], bytes]:
    """The lines that have ended, and the start of the next."""
    *lines, rest = re.split("[\r\n]", data.decode("latin-1").replace(line.reply_end, "\n"))
    return lines, rest.encode("latin-1")


class LineReader:
    """A reply with a number names neither its unit nor its channel, so a late one could pass for
    any other. After a timeout, each request is therefore put between two probes, whose replies do
    name the unit, and its reply counts only if it is the sole number between them.

    Another unit's late number could still stand in for one that was lost. So while n others owe
    one, the request is made 2n + 1 times and the median taken, which they cannot pull astray.
    """

    def __init__(self, port: Port) -> None:
        self.port = port
        self._doubt_until = 0.0
        self._owing_until: dict[int, float] = {}  # by unit
        self._overheard = b""  # the latest input, wanted or not

    def read(self, line: Line, unit: int, request: str) -> str:
        """The reply, which `parse` accepts."""

        def is_answer(text: str) -> bool:
            return parse(line, text) is not None or _matches(line.refusal, text, unit)

        careful = line.probe_request is not None and time.monotonic() < self._doubt_until
        repeats, heard = 1, []
        if careful:
            self.probe(line, unit)
            self._owing_until.pop(unit, None)
            repeats += 2 * sum(time.monotonic() < until for until in self._owing_until.values())
        try:
            for _ in range(repeats):
                self.port.drain()
                heard += self._ask(line, unit, request, is_answer)
            if careful:
                heard += self.probe(line, unit, keep_waiting_input=True)
        except Trouble:
            if line.probe_request:
                self._doubt_until = self._owing_until[unit] = time.monotonic() + LATE_LIMIT_SECONDS
            raise
        answers = list(filter(is_answer, heard))
        who = f"unit {unit} on {self.port.url}"
        if faults := [text for text in heard if _matches(line.fault, text, unit)]:
            raise Trouble("status", f"{who} reports {faults[0]!r}: see its manual")
        if len(answers) > repeats and line.probe_request:
            raise Trouble("garbled", f"a late reply crossed that of {who}: raise timeout_seconds")
        numbers = [(found[0], text) for text in answers[-repeats:] if (found := parse(line, text))]
        if len(numbers) < repeats:
            raise Trouble("exception", f"{who} refuses the request: check the quantity")
        return sorted(numbers)[repeats // 2][1]

    def probe(self, line: Line, unit: int, *, keep_waiting_input: bool = False) -> list[str]:
        """Have the unit say its address. Returns every line heard meanwhile."""
        assert line.probe_request
        waiting = self.port.drain()
        self._overhear(waiting)
        return self._ask(
            line,
            unit,
            line.probe_request,
            lambda text: _matches(line.probe_pattern, text, unit),
            waiting if keep_waiting_input else b"",
        )

    def newly_heard(self, line: Line, units: Iterable[int]) -> set[int]:
        """Those whose reply to a probe has come since the last call, in time or not."""
        lines, self._overheard = _whole_lines(line, self._overheard)
        return {n for n in units for text in lines if _matches(line.probe_pattern, text, n)}

    def _overhear(self, data: bytes) -> None:
        self._overheard = (self._overheard + data)[-MAX_REPLY_BYTES:]

    def _ask(
        self, line: Line, unit: int, request: str, wanted: Callable[[str], bool], start: bytes = b""
    ) -> list[str]:
        """The whole lines heard, once one is `wanted`."""
        received = b""
        sent = (addressed(request, unit) + line.request_end).encode()
        try:
            for received in self.port.exchange(sent, TYPICAL_REPLY_BYTES):
                lines, _ = _whole_lines(line, start + received)
                if any(map(wanted, lines)):
                    return lines
        finally:
            self._overhear(received)
        raise unanswered(unit, self.port.url, noise=bool(received))
