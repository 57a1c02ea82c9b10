"""How long `watch --once` takes to show a fleet that a real Mosquitto retains.

    python -m benchmarks.watch [STATIONS]

The peer is `mosquitto_sub`, which only fetches the same messages.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from agent.fleet.listener import FILTERS
from tests.brokers import mosquitto
from tests.fleet.messages import retain, station
from tests.support import COMMAND, program

LIMIT_SECONDS = 5  # for 1,000 stations
RUNS = 5


def timed(command: list[str]) -> tuple[float, float, list[str]]:
    """The median wall and CPU seconds, and each run's output."""
    walls, cpus, outputs = [], [], []
    for _ in range(RUNS):
        started, used = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        if done.returncode:
            sys.exit(done.stderr)
        outputs.append(done.stdout)
        walls.append(time.monotonic() - started)
        cpus.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used)
    return statistics.median(walls), statistics.median(cpus), outputs


def whole_rows(output: str) -> int:
    """A row has its state and its ratio only if status, health and summary all came."""
    if output.startswith("["):
        return sum(
            row["state"] == "ok" and bool(row["current_ratio"]) for row in json.loads(output)
        )
    return sum(" ok " in line and " 0.9" in line for line in output.splitlines())


def main(count: int) -> int:
    messages = [
        message
        for n in range(count)
        for message in station(f"site-{n}", current_ratio=0.9 + n % 97 / 1000, findings=n % 3)
    ]
    as_shipped = "max_queued_messages 1000"
    with (
        tempfile.TemporaryDirectory() as folder,
        mosquitto(Path(folder), extra=as_shipped) as broker,
    ):
        for first in range(0, len(messages), 20_000):  # within paho's 65,535 message ids
            retain(broker, messages[first : first + 20_000])
        topics = [word for topic in FILTERS for word in ("-t", topic)]
        fetch = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), *topics]
        # Of a larger fleet, the broker drops messages and mosquitto_sub waits for ever.
        peer = timed([*fetch, "-C", str(len(messages))])[0] if count <= 1000 else None
        print(f"{count:,} stations, {len(messages):,} retained messages")
        missed = False
        for flags in (["--once"], ["--once", "--json"]):
            wall, cpu, outputs = timed([*COMMAND, "watch", "--broker", broker.url, *flags])
            shown = min(map(whole_rows, outputs))
            print(
                f"watch {' '.join(flags):13}  {shown:,} shown in {wall:.2f} s"
                f" ({cpu:.2f} s of CPU)"
                + (f", {wall / peer:.0f} times mosquitto_sub's {peer:.2f} s" if peer else "")
            )
            missed |= shown < count or (count <= 1000 and wall > LIMIT_SECONDS)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1000))
