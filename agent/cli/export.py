"""`export`: the store's records, days or events, on standard output."""

import datetime
import io
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from agent.cli.options import config_option, json_option, station_settings, warn
from agent.errors import BadUsage
from agent.files.exports import write_csv, write_json, write_json_lines
from agent.times import DAY_SECONDS, day_start

if TYPE_CHECKING:
    from agent.settings import Settings
    from agent.store.store import Store

DATE = click.DateTime(["%Y-%m-%d"])
Listing = tuple[Sequence[str], Iterable[dict[str, Any]]]  # the columns of a CSV file, and the rows


@click.command("export")
@click.argument("what", type=click.Choice(["records", "daily", "events"], case_sensitive=False))
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "jsonl"], case_sensitive=False),
    help="csv, unless given. jsonl is one JSON object a line; --json is one list.",
)
@click.option("--from", "start", type=DATE, metavar="YYYY-MM-DD", help="The first day.")
@click.option("--to", "end", type=DATE, metavar="YYYY-MM-DD", help="The last day, included.")
@config_option
@json_option
def command(
    what: str,
    form: str | None,
    start: datetime.datetime | None,
    end: datetime.datetime | None,
    as_json: bool,
) -> None:
    """Write the records, the daily figures or the events to standard output.

    Days are those of the station's standard time. `analyze` and `import` read exported records
    back, and --events reads exported events.

    \b
    soiling-agent export records --from 2026-06-01 --to 2026-06-30 > june.csv
    """
    from agent.store.store import Store

    first, last = (start or datetime.datetime.min).date(), (end or datetime.datetime.max).date()
    if last < first:
        raise BadUsage(f"--to {last} is before --from {first}: swap them")
    if as_json and form == "csv":
        raise BadUsage("give --json or --format csv, not both")
    settings = station_settings()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, so that it reads back
    as_csv = form != "jsonl" and not as_json
    with Store.open(settings.database) as store:
        if what == "records":
            columns, rows = _records(store, settings, first, last, as_csv)
        elif what == "daily":
            columns, rows = _daily(store, settings, first, last)
        else:
            columns, rows = _events(store, first, last)
        if as_csv:
            write_csv(columns, rows, sys.stdout)
        else:
            (write_json_lines if form else write_json)(rows, sys.stdout)
        sys.stdout.flush()  # here, a full disk is still told as an error


def _records(
    store: "Store", settings: "Settings", first: datetime.date, last: datetime.date, as_csv: bool
) -> Listing:
    offset = settings.station.utc_offset
    sql = "SELECT count(*) FROM measured_days WHERE pruned AND date BETWEEN ? AND ?"
    if pruned := store.scalar(sql, first.isoformat(), last.isoformat()):
        warn(f"The records of {pruned:,} days were pruned; `export daily` still has those days.")
    records = store.records(day_start(first, offset), day_start(last, offset) + DAY_SECONDS)
    if not as_csv:
        return (), (record.payload() for record in records)
    zone = settings.station.timezone
    zone = f"UTC{zone}" if zone.startswith(("+", "-")) else zone
    rows = ({**r.payload(), "timezone": zone, "seconds": r.seconds} for r in records)
    return ("time", "timezone", "seq", "seconds", *store.channels()), rows


def _daily(
    store: "Store", settings: "Settings", first: datetime.date, last: datetime.date
) -> Listing:
    from agent.store.results import DAY_COLUMNS, analyze_store

    days = analyze_store(store, settings)["daily"]
    rows = [day for day in days if first.isoformat() <= day["date"] <= last.isoformat()]
    return list(days[0]) if days else DAY_COLUMNS, rows


def _events(store: "Store", first: datetime.date, last: datetime.date) -> Listing:
    events = (e for e in store.events() if e.date <= last and first <= (e.until or e.date))
    return ("date", "kind", "until", "note", "id", "time"), (e.payload() for e in events)
