"""What the commands share: `-c`, `--json`, and printing."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from agent.settings import Settings


def _remember_config(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path:
        ctx.meta["config"] = path


# Accepted before or after the command's name.
config_option = click.option(
    "-c",
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_remember_config,
    expose_value=False,
    help="The station's settings. Else $SOILING_AGENT_CONFIG, ./station.toml, "
    "/etc/soiling-agent/station.toml.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")


def given_config() -> Path | None:
    """The file named with `-c`, if one was."""
    path: Path | None = click.get_current_context().meta.get("config")
    return path


def station_settings() -> "Settings":
    from agent.settings import load_settings

    return load_settings(given_config())


def print_json(value: object) -> None:
    click.echo(json.dumps(value, allow_nan=False))


def warn(message: str) -> None:
    click.echo(message, file=sys.stderr)


def printable(text: str) -> str:
    """`text` with no character that could steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
