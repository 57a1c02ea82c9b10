import json

import pytest

from tests.cli.made_files import run
from tests.support import cli_json

EXAMPLE = "cost --rate 0.2 --interval 30 --energy 20 --wash-cost 15 --price 0.15"


def cost(more="", **options):
    """The worked example, but for the options in `more`."""
    return run(*EXAMPLE.split(), *more.split(), **options)


def test_the_worked_example():
    assert cli_json(*EXAMPLE.split()) == pytest.approx(
        {
            "mean_loss": 0.03,
            "energy_lost_kwh": 219,
            "annual_wash_cost": 182.5,
            "cost_per_kwh": 0.8333,
            "value_lost": 32.85,
            "best_interval_days": 70.71,
        },
        rel=1e-4,
    )
    for figure in ("3.00%", "219 kWh", "182.50", "0.83", "32.85", "71 days"):
        assert figure in cost().stdout


def test_the_rate_may_have_the_sign_that_analyze_gives_it():
    assert cost("--rate -0.2").stdout == cost().stdout


@pytest.mark.parametrize("nothing", ["--rate 0", "--energy 0", "--price 0"])
def test_with_nothing_to_lose_no_wash_pays(nothing):
    assert json.loads(cost(f"{nothing} --json").stdout)["best_interval_days"] is None
    assert "never wash" in cost(nothing).stdout


def test_without_a_price_the_rest_is_still_told():
    text = run(*EXAMPLE.split()[:-2]).stdout
    assert "219 kWh" in text
    assert "needs --price" in text


@pytest.mark.parametrize(
    ("bad", "says"),
    [
        ("--interval 0", "--interval"),
        ("--energy -1", "--energy"),
        ("--price nan", "--price"),
        ("--wash-cost inf", "--wash-cost"),
        ("--rate 0.2%", "with no unit"),
        ("--rate 20", "more than the whole yield"),
    ],
)
def test_a_bad_number_is_refused(bad, says):
    assert says in cost(bad, exit_code=2).stderr


def test_a_rate_that_looks_like_a_fraction_is_kept_with_a_warning():
    done = cost("--rate -0.002 --json")
    assert json.loads(done.stdout)["mean_loss"] == pytest.approx(0.0003)
    assert "did you mean 0.2?" in done.stderr
    assert [cost(f"--rate {rate}").stderr for rate in (0, 0.01, -0.2)] == [""] * 3
