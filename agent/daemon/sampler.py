"""The poll loop. It hands on what it gathers, and waits for nothing but the instruments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from agent.daemon.channel_log import ChannelLog, ChannelReport
from agent.daemon.clock import Step
from agent.daemon.gatherer import Gatherer
from agent.daemon.pace import Pace
from agent.daemon.stuck import Stuck, StuckDetector
from agent.store.rows import Record
from drivers.poller import Poller, Reading


@dataclass
class Gathered:
    record: Record
    memory: dict[str, Any]  # stored with it, for the next run to go on from


News = Gathered | Step | Stuck | ChannelReport


def sample(
    poller: Poller,
    record_seconds: int,
    pace: Pace,
    tell: Callable[[News], None],
    polled: Callable[[], None],
    before: Gathered | None,
) -> None:
    """Poll until `pace` ends. `before` is the last that an earlier run stored."""
    stored_time, memory = (before.record.time, before.memory) if before else (None, {})
    gatherer = Gatherer(poller.channels, record_seconds, memory.get("counters", {}))
    detector = StuckDetector(poller.channels, memory.get("sensors", {}))
    channel_log = ChannelLog(poller.channels)

    def close_record() -> None:
        if record := gatherer.close(pace.verified):
            tell(Gathered(record, {"counters": gatherer.memory(), "sensors": detector.memory()}))

    try:
        for now, step in pace.polls():
            if step:
                if step.corrects:
                    gatherer.shift(step.seconds)
                else:
                    close_record()
                tell(step)
            if gatherer.is_over(now):
                close_record()
            readings = poller.poll()
            values = {name: reading.value for name, reading in readings.items()}
            for found in detector.check(now, values):
                gatherer.discard(found.channel)
                tell(found)
            for name in (name for name in detector.stuck if values[name] is not None):
                why = f"stuck at {values[name]:g} while the light changes: restart or replace it"
                readings[name] = Reading(None, readings[name].raw, "stuck", why)
                values[name] = None
            # After a quick restart, the interval already has the record that the stop cut short.
            if gatherer.interval(now) != stored_time:
                stored_time = None
                gatherer.add(now, values)
            channel_log.update(now, readings)
            tell(channel_log.report(now, readings, gatherer.glitches()))
            polled()
    finally:
        close_record()
