import dataclasses
import json
import re
import subprocess
import sys

import numpy as np
import pytest

import analysis
from analysis.summary import headline
from tests.analysis.made_days import analyze, decline, event, plant, sawtooth, station
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("error")
PRICES = {"energy": 20, "price": 0.15, "wash_cost": 15}
NO_RATE = {
    "no days": [],
    "one day": station([1]),
    "three days": station(decline(3)),
    "all gaps": station([np.nan] * 60),
    "constant": station(np.ones(60)),
    "endless rain": station(np.ones(60), 20),
    "no rain data": station(np.ones(60), np.nan),
    "rising": station(decline(60, +0.001)),
    "a plant that stands still": plant(np.zeros(60)),
    "a plant of three days": plant(decline(3)),
}


@pytest.fixture(scope="module")
def full():
    return analyze(station(*sawtooth([40] * 10)), **PRICES)


def keys(value):
    if isinstance(value, dict):
        return set(value).union(*map(keys, value.values()))
    return set().union(*map(keys, value)) if isinstance(value, list) else set()


@pytest.mark.parametrize("case", NO_RATE)
def test_no_rate_yet_is_an_answer_with_a_reason(case, full):
    result = analyze(NO_RATE[case], **PRICES)
    assert result["soiling_rate"] is None
    assert any(re.search("soiling rate yet: .", note) for note in result["notes"])
    assert result["advice"]["action"] != "wash"
    assert list(result) == list(full)
    for part in ("best_estimate", "advice", "srr", "srr_yield", "coverage"):
        assert set(result[part]) == set(full[part])
    assert list(headline(result)) == list(headline(full))


def test_without_insolation_only_the_weighted_figures_are_missing():
    result = analyze(station(*sawtooth([40] * 3), insolation=np.nan), **PRICES)
    assert result["soiling_rate"] == pytest.approx(-0.002, rel=0.05)
    assert result["weighted_ratio"] is result["srr"]["weighted_ratio"] is None
    assert sum("insolation" in note for note in result["notes"]) >= 3


def test_a_plant_gets_the_methods_that_need_no_clean_cell():
    result = analyze(plant(*sawtooth([40] * 5)), **PRICES)
    assert (result["basis"], result["valid_days"]) == ("performance", 200)
    assert result["soiling_ratio"] is result["srr"]["weighted_ratio"] is None
    assert result["srr_yield"]["weighted_ratio"] == pytest.approx(0.961, abs=0.003)
    assert result["frp"][0]["weighted_ratio"] == pytest.approx(0.961, abs=0.003)
    assert len(result["droughts"]) == 4
    assert ["no clean cell" in note for note in result["notes"]] == [True]


def test_a_station_that_began_dirty_is_told_why_its_ratio_is_above_1(full):
    ratios, rain = sawtooth([40] * 4)
    notes = analyze(station(ratios[32:], rain[32:]))["notes"]
    assert sum("above 1" in note for note in notes) == 1
    assert not any("above 1" in note for note in full["notes"])


def test_the_headline_is_flat(full):
    figures = headline(full)
    assert not any(isinstance(value, dict | list) for value in figures.values())
    assert figures["latest_ratio"] == full["daily"][-1]["ratio"]


def test_the_manual_names_every_key(full):
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs/results.md").read_text()))
    assert keys(full) | set(headline(full)) <= documented


def test_the_manual_names_every_setting():
    text = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [
        f.name for f in dataclasses.fields(analysis.Settings) if f"`{f.name}`" not in text
    ] == []


def test_the_manual_gives_the_true_defaults_and_an_example_that_runs(capsys):
    text = (ROOT / "docs/methods.md").read_text()
    defaults = re.findall(r"^\| `(\w+)` \| `([^-][^`]*)` \|", text, re.MULTILINE)
    assert len(defaults) > 25
    for key, default in defaults:
        assert json.loads(default) == json.loads(json.dumps(getattr(analysis.Settings, key))), key
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], {})
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(0.961)


def messy_station(seed):
    """Gaps, wild values, unknown rain and events at random."""
    random = np.random.default_rng(seed)
    lengths = random.integers(1, 50, random.integers(1, 6))
    ratios, rain = sawtooth(lengths, -random.uniform(0, 0.004), random.choice([0, 0.001, 0.02]))
    sun = random.uniform(0, 8000, len(ratios))
    ratios[random.random(len(ratios)) < 0.02] = random.choice([0.01, 0.4, 30])
    rain[random.random(len(rain)) < random.choice([0, 0.1, 0.9])] = 0.5
    for values in (ratios, rain, sun):
        values[random.random(len(values)) < random.choice([0, 0.1, 0.6])] = np.nan
    outage = random.integers(len(ratios)) + np.arange(random.choice([0, 5, 25]))
    days = np.delete(station(ratios, rain, sun), outage[outage < len(ratios)]).tolist()
    kinds = random.choice(analysis.inputs.EVENT_KINDS, random.integers(5))
    return days, [event(random.integers(-5, len(ratios) + 5), str(kind)) for kind in kinds]


@pytest.mark.parametrize("seed", range(40))
def test_any_history_gives_sound_figures_whatever_the_order_of_its_days(seed):
    days, events = messy_station(seed)
    options = {"variant": ["rdtools", "paper"][seed % 2], "reps": 50, **PRICES}
    result = analyze(days, events, **options)
    assert analyze(days[::-1], events[::-1], **options) == result
    coverage = result["coverage"]
    assert result["valid_days"] + sum(r["days"] for r in coverage["missing"]) == coverage["days"]
    wet = sum((day["rain"] or 0) > 0.3 for day in result["daily"])
    assert wet + sum(period["days"] for period in result["dry_periods"]) == coverage["days"]
    assert (result["soiling_rate"] or 0) <= 0
    assert all(0 <= (row["weighted_ratio"] or 0) <= 1 + 1e-12 for row in result["frp"])
    for figure in (result["soiling_rate"], result["srr"]["weighted_ratio"], result["frp_rate"]):
        assert figure is not None or result["notes"]


@pytest.mark.parametrize("seed", range(8))
def test_a_day_that_is_not_provisional_never_changes(seed):
    days, events = messy_station(seed)
    final = analyze(days, events, reps=1)["daily"]
    for count in range(len(days) // 4, len(days), len(days) // 5 + 1):
        so_far = analyze(days[:count], events, reps=1)["daily"]
        assert all(
            row["provisional"] or row == later for row, later in zip(so_far, final, strict=False)
        )


def test_a_new_day_changes_only_the_last_few_rows():
    days = station(*sawtooth([40] * 4))
    assert analyze(days[:-1])["daily"][:-6] == analyze(days)["daily"][:-7]


def test_settings_and_the_headline_load_no_numpy():
    code = "import sys, analysis.summary; analysis.Settings(); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
