"""The manual names every command, option and setting, and its links and examples hold."""

import dataclasses
import re
import typing

import click
import pytest

from agent.cli.main import COMMANDS, cli
from agent.settings import Settings, load_settings
from drivers.poller import Poller
from tests.support import ROOT

PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md")}
MANUAL = "\n".join(PAGES.values())
README = (ROOT / "README.md").read_text(encoding="utf-8")


def flags(command):
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            yield parameter.opts
    for part in getattr(command, "commands", {}).values():
        yield from flags(part)


def keys(kind):
    if dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        for field in (field for field in dataclasses.fields(kind) if field.init):
            yield from list(keys(hints[field.name])) or [field.name]
    for argument in typing.get_args(kind):
        yield from keys(argument)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_and_its_options_are_in_the_manual(name):
    assert f"\n| `{name}` |" in PAGES[ROOT / "docs" / "commands.md"]
    told = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", MANUAL))
    assert [opts for opts in flags(cli.get_command(None, name)) if told.isdisjoint(opts)] == []


def test_each_setting_is_in_the_manual():
    every = set(keys(Settings))
    assert {"poll_seconds", "word_order", "min_poa", "ca_file"} <= every
    assert {key for key in every if not re.search(rf"`{key}(`| =)", MANUAL)} == set()


def test_the_example_settings_work(tmp_path):
    example = re.search(r"```toml\n(.*?)```", PAGES[ROOT / "docs" / "settings.md"], re.S)[1]
    (tmp_path / "station.toml").write_text(example)
    settings = load_settings(tmp_path / "station.toml")
    assert len(Poller(settings.buses, settings.channels, tmp_path).channels) == 3


def test_every_page_is_listed_and_every_link_leads_somewhere():
    assert [path.name for path in PAGES if f"(docs/{path.name})" not in README] == []
    broken = []
    for path, text in (PAGES | {ROOT / "README.md": README}).items():
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / file) if file else path
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, README), re.M)
            anchors = {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append(f"{path.name}: {file}#{anchor}")
    assert broken == []
