"""What tests of every folder share: the command, outside programs and waiting."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "agent"]
# Reference stations are other people's data, so they are not in the repository.
STATIONS = Path(os.environ.get("SOILING_STATIONS", ROOT.parent / "shared" / "stations"))

needs_stations = pytest.mark.skipif(
    not STATIONS.is_dir(), reason="no reference stations: set SOILING_STATIONS to their folder"
)


def program(name):
    """The path of an outside program. Without it a test is skipped, but fails in CI."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def cli(*arguments, exit_code=0, **options):
    """Run the real command to its end, and check how it ended."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=170, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert exit_code is None or done.returncode == exit_code, done.stdout + done.stderr
    return done


def cli_json(*arguments, **options):
    output = cli(*arguments, "--json", **options).stdout
    return json.loads(output, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@contextlib.contextmanager
def running(*arguments, command=COMMAND, **options):
    """A long-lived process in its own session, killed with its children at the end."""
    process = subprocess.Popen([*command, *map(str, arguments)], start_new_session=True, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, seconds=40):
    """The first true value of `condition()`. The limit is generous: it times nothing."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.05)
    return value
