"""The system clock: whether it can be trusted, and what a step of it means for the records."""

import ctypes
import sys
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from agent.times import RELEASE_YEAR

STEP_SECONDS = 2  # less than this is jitter, or a leap second
MAX_SLEW = 0.001  # NTP corrects small errors by running the clock this much fast or slow
MAX_DRIFT = 200e-6  # of a poor crystal
TRUSTED_SECONDS = 3600  # of being verified, after which a step no longer means "it was wrong"
EARLIEST = datetime(RELEASE_YEAR, 1, 1, tzinfo=UTC).timestamp()
TIMESYNCD_FLAG = Path("/run/systemd/timesync/synchronized")
TIME_ERROR = 5  # what adjtimex returns while no time source disciplines the clock

_libc = ctypes.CDLL(None)


def clock_verified() -> bool:
    """Whether a time source (timesyncd, chrony, ntpd) vouches for the clock."""
    if time.time() < EARLIEST or not hasattr(_libc, "adjtimex"):
        return False
    state = _libc.adjtimex(ctypes.create_string_buffer(512))  # all zeros: it only reads
    return 0 <= state < TIME_ERROR or TIMESYNCD_FLAG.exists()


def steady_seconds() -> float:
    """Like time.monotonic, but it counts through a suspend, which is no step."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if sys.platform == "linux" else time.monotonic()


@dataclass(frozen=True)
class Step:
    time: float  # just after it
    seconds: int
    corrects: bool  # the records since the last step that did not are off by as much


class StepDetector:
    """Compares the clock with steady time.

    A logger with no battery clock boots behind, so a step forward is taken for a correction.
    A step back is one only if a time source made it, or it undoes the step before.
    """

    def __init__(self, now: float, steady: float) -> None:
        self._now, self._steady = now, steady
        self._since = steady  # the start of the records that a correction would move
        self._verified_seconds = 0.0
        self._last_step = 0.0

    def check(self, now: float, steady: float, verified: bool) -> Step | None:
        elapsed = steady - self._steady
        step = now - self._now - elapsed
        self._now, self._steady = now, steady
        if abs(step) <= STEP_SECONDS + MAX_SLEW * abs(elapsed):
            self._verified_seconds += elapsed * verified
            return None
        undoes = abs(step + self._last_step) <= STEP_SECONDS
        # Drift builds up slowly: the early records do not share it.
        drift = abs(step) <= MAX_DRIFT * (steady - self._since)
        trusted = self._verified_seconds >= TRUSTED_SECONDS and not undoes
        corrects = (step > 0 or verified or undoes) and not drift and not trusted
        if not corrects:
            self._since, self._verified_seconds = steady, 0
        self._last_step = step
        return Step(now, round(step), corrects)
