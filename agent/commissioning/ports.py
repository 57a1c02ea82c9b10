"""This machine's serial ports, by names that outlast a reboot. Opens none of them."""

import os
from pathlib import Path
from typing import NamedTuple

from serial.tools.list_ports import comports

# By the adapter's serial number; failing that, by the socket that it is in.
STABLE_FOLDERS = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))


class SerialPort(NamedTuple):
    port: str  # what to put in the settings
    device: str
    description: str
    permitted: bool


def stable_name(device: str) -> str:
    """`/dev/ttyUSB0` may be another adapter after a reboot; a link to it by id will not."""
    if Path(device).is_symlink():
        return device
    for folder in STABLE_FOLDERS:
        for link in sorted(folder.glob("*")):
            if os.path.realpath(link) == device:
                return str(link)
    return device


def serial_ports() -> list[SerialPort]:
    """USB adapters first."""
    return [
        SerialPort(
            stable_name(port.device),
            port.device,
            "" if port.description in ("n/a", port.name) else port.description,
            os.access(port.device, os.R_OK | os.W_OK),
        )
        for port in sorted(comports(), key=lambda port: (port.vid is None, port.device))
    ]
