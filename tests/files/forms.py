"""One station, and the many ways in which its file may be written."""

import csv
import gzip
import io
import math
import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl

from agent.files.options import FileOptions
from analysis.inputs import Records

ZONE = ZoneInfo("Europe/Berlin")
STANDARD = timezone(timedelta(hours=1))
CHANNELS = ("isc_clean", "isc_soiled", "poa", "rain")
HEADERS = (
    ("isc_clean", "isc_soiled", "poa", "rain"),
    ("Isc Clean", "Isc Soiled", "POA", "Rainfall"),
    ("IscRef_Avg", "IscTest_Avg", "POA_Avg", "Rain_Tot"),
    ("Washed cell", "Dirty cell", "Plane of array", "Precipitation"),
)
# Each is a name, and the function from our unit to it.
UNITS = (
    *[(("A", float), ("mA", lambda amps: amps * 1000))] * 2,
    (("W/m²", float), ("W/m^2", float), ("kW/m2", lambda watts: watts / 1000)),
    (("mm", float), ("in", lambda mm: mm / 25.4)),
)
DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%-m/%-d/%y", "%d.%m.%Y", "%d.%m.%y"),
    *("%d-%m-%Y", "%d %b %Y", "%d-%b-%y", "%B %-d, %Y", "%a %Y-%m-%d"),
)
CLOCKS = ("%H:%M:%S", "%-H:%M:%S", "%I:%M:%S %p", "%-I:%M:%S%P", "%H:%M:%S.000", "%H.%M.%S")


def station_rows(chance, start, days, step):
    """Rows of (start in UTC, clean, soiled, POA, rain), a few of their values missing."""
    rows, first = [], int(start.replace(tzinfo=STANDARD).timestamp())
    for time in range(first, first + days * 86_400, step):
        day, hour = divmod((time - first) / 3600, 24)
        poa = max(0, math.sin((hour - 6) / 12 * math.pi)) * chance.uniform(700, 1000)
        clean = poa * 0.009
        values = [round(clean, 3), round(clean * (1 - 0.002 * day), 3), round(poa, 1)]
        values = [None if chance.random() < 0.02 else value for value in values]
        rain = 0.254 * chance.randint(1, 9) if day % 4 == 2 and chance.random() < 0.2 else 0
        rows.append((time, *values, round(rain, 3)))
    return rows


def records_of(rows):
    time, *channels = zip(*rows, strict=True)
    return Records(np.array(time), *(np.array(values, float) for values in channels))


class Form:
    """A seeded mix of the ways to write it."""

    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        pick = chance.choice
        self.step = pick([3600, 3600, 1800, 900])
        # Both take in a change of the clock, and a thirteenth of the month.
        self.start = pick([datetime(2023, 3, 23), datetime(2023, 10, 25)])
        self.packing = pick(["text"] * 6 + ["gzip", "gzip", "toa5", "toa5", "xlsx"])
        self.delimiter = "," if self.packing == "toa5" else pick(",;\t|")
        self.comma = self.packing != "toa5" and chance.random() < 0.4
        self.encoding = pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850"])
        self.line_end = pick(["\n", "\r\n", "\r"])
        self.quoting = pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        self.time = pick(["text"] * 4 + ["apart", "apart", "parts", "offset", "epoch", "serial"])
        self.zone = pick([STANDARD, STANDARD, ZONE, UTC])
        self.date, self.clock = pick(DATES), pick(CLOCKS)
        self.marks_end = self.packing == "toa5" or chance.random() < 0.3
        self.headers = [pick([str, str.upper, str.lower, " {} ".format])(h) for h in pick(HEADERS)]
        self.units_in = "row" if self.packing == "toa5" else pick([None, "header", "row"])
        self.units = [pick(units) if self.units_in else units[0] for units in UNITS]
        self.missing = pick(["", "NAN", "nan", "-9999", "-7999", "#N/A"])
        self.total = chance.random() < 0.25
        self.order = pick(["sorted"] * 3 + ["reversed", "shuffled", "repeated"])
        if self.zone is ZONE and self.time not in ("offset", "epoch"):
            self.order = pick(["sorted", "reversed"])  # only the order tells the repeated hour
        self.parts = pick([1, 1, 1, 3])
        self.title, self.gaps, self.cut = (chance.random() < 0.3 for _ in range(3))

    def __repr__(self):
        return str({name: value for name, value in vars(self).items() if name != "chance"})

    @property
    def options(self):
        bare = self.time not in ("offset", "epoch")
        return FileOptions(
            timezone=ZONE,
            file_timezone=self.zone if bare and self.zone is not STANDARD else None,
            stamps="end" if self.marks_end and self.packing != "toa5" else None,
        )

    def write(self, rows, folder):
        """Returns the files."""
        if self.total:
            totals = np.cumsum([row[4] for row in rows]).tolist()
            rows = [(*row[:4], total) for row, total in zip(rows, totals, strict=True)]
        table = [self._time(row[0]) + self._values(row[1:]) for row in rows]
        size = len(table) // self.parts + 1
        paths = [folder / f"part-{self.chance.random()}.dat" for _ in range(self.parts)]
        for number, path in enumerate(paths):
            path.write_bytes(self._file(table[max(0, number * size - 9) : (number + 1) * size]))
        return sorted(paths)

    def _time(self, time):
        time += self.step * self.marks_end
        when = datetime.fromtimestamp(time, self.zone)
        if self.time == "offset":
            return [when.isoformat().replace("+00:00", "Z")]
        if self.time == "epoch":
            return [time]
        if self.time == "serial":
            serial = (when.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)
            return [self._number(round(serial, 5))]
        if self.time == "parts":
            return [when.year, when.month, when.day, when.hour, when.minute]
        if self.packing == "xlsx" and self.delimiter in ",;":
            when = when.replace(tzinfo=None)
            return [when] if self.time == "text" else [when.date(), when.time()]
        cells = [when.strftime(self.date), when.strftime(self.clock)]
        if self.marks_end and (when.hour, when.minute) == (0, 0) and "%H" in self.clock:
            cells = [(when - timedelta(hours=1)).strftime(self.date), "24:00"]
        return cells if self.time == "apart" else [" ".join(cells)]

    def _values(self, values):
        return [
            self.missing if value is None else self._number(round(convert(value), 9))
            for value, (_, convert) in zip(values, self.units, strict=True)
        ]

    def _number(self, value):
        return f"{value:.12g}".replace(".", ",") if self.comma else value

    def _top(self):
        names = {"apart": ["Date", "Time"], "parts": ["Year", "Month", "Day", "Hour", "Minute"]}
        times, units = names.get(self.time, ["Timestamp"]), [name for name, _ in self.units]
        headers = self.headers
        if self.units_in == "header":
            form = self.chance.choice(["{} ({})", "{} [{}]", "{}_{}"])
            headers = [form.format(*pair) for pair in zip(headers, units, strict=True)]
        top = [times + headers] + [[""] * len(times) + units] * (self.units_in == "row")
        if self.packing == "toa5":
            environment = ["TOA5", "Site", "CR1000X", "1", "Std.03", "CPU:a.CR1X", "47", "Table"]
            return [environment, *top, [""] * len(times) + ["Avg", "Avg", "Avg", "Tot"]]
        title = [["Soiling station Müller"], ["Exported", "2024-01-31 09:00"], []]
        return title * self.title + top

    def _file(self, table):
        chance = self.chance
        if self.order == "repeated":
            table = table + chance.choices(table, k=20)
        elif self.order != "sorted":
            table = table[::-1] if self.order == "reversed" else chance.sample(table, len(table))
        rows = self._top() + table
        if self.gaps:
            rows = [row[:1] + [""] * bool(row[1:]) + row[1:] + [""] for row in rows]
            for empty in ([], [""] * len(rows[-1])):
                rows.insert(chance.randrange(6, len(rows)), empty)
        if self.packing == "xlsx":
            return workbook(Sheet=rows)
        text = io.StringIO()
        style = {"delimiter": self.delimiter, "lineterminator": self.line_end}
        csv.writer(text, quoting=self.quoting, **style).writerows(rows)
        last = text.getvalue().splitlines()[-3]
        data = (text.getvalue() + last[: len(last) // 3] * self.cut).encode(self.encoding)
        return gzip.compress(data, 1) if self.packing == "gzip" else data


def workbook(**sheets):
    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(data)
    return data.getvalue()
