"""The flags of signals and holidays, as the arguments that the methods are given."""

from pathlib import Path

import pytest

import dsajax as dsa
from dsajax.cli.commands import app
from tests.reading.test_signals import CASES, VISITS, WARDS

BOTH = "wards.csv --infections cases --signal gp=visits --signal beds"
TRACKED = "--generation-time 5.5,3"


class Called(Exception):
    pass


@pytest.fixture
def called(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"wards.csv": WARDS, "cases.csv": CASES, "visits.csv": VISITS}.items():
        Path(name).write_text(text)

    def stop(*arguments, **options):
        raise Called(arguments, options)

    for method in ("fit", "sample", "track", "backtest"):
        monkeypatch.setattr(dsa, method, stop)

    def call(line):
        with pytest.raises(Called) as raised:
            app(line.split(), standalone_mode=False)
        return raised.value.args

    return call


@pytest.mark.parametrize("command", ["fit", "sample", "bootstrap"])
def test_laws_of_signals(command, called):
    laws = "--signal-delay lognormal --signal-delay gp=weibull --signal-duration beds=exponential"
    (model, data), options = called(f"{command} {BOTH} {laws} --fix signals.gp.scale=2")
    beds, gp = model.signals["beds"], model.signals["gp"]
    assert (type(beds.delay), type(beds.duration)) == (dsa.LogNormal, dsa.Exponential)
    assert (type(gp.delay), gp.duration, gp.scale) == (dsa.Weibull, None, 2)
    assert (type(data.signals["beds"]), type(data.signals["gp"])) == (dsa.Snapshots, dsa.Counts)
    assert "holidays" not in options


@pytest.mark.parametrize("command", ["track", "backtest"])
def test_known_delays_and_durations(command, called):
    (data,), options = called(f"{command} {BOTH} {TRACKED} --signal-delay gp=4,2 --signal-duration beds=7,5")
    beds, gp = options["signals"]["beds"], options["signals"]["gp"]
    assert (repr(gp.delay), repr(beds.duration)) == ("Gamma(mean=4, sd=2)", "Gamma(mean=7, sd=5)")
    assert list(data.signals["beds"].values) == [2, 7, 6, 3]
    assert "signals" not in called(f"{command} {BOTH} {TRACKED}")[1]


def test_a_file_for_each(called):
    (data,), options = called(f"track cases.csv --signal-file gp=visits.csv {TRACKED} --signal-delay 4,2")
    assert (data.signals["gp"].values.sum(), list(options["signals"])) == (92, ["gp"])
    (model, data), _ = called("fit cases.csv --outcome-file deaths=visits.csv")
    assert (data.outcomes["deaths"].values.sum(), list(model.outcomes)) == (92, ["deaths"])


@pytest.mark.parametrize("command", ["fit", "sample"])
def test_holidays_and_imported_cases(command, called):
    (_, data), options = called(
        f"{command} wards.csv --infections cases --imported visits --end 2020-03-04 --holidays DE"
    )
    assert (options["holidays"], data.imported.values.sum()) == ("DE", 58)


def test_track_is_given_prevalence_and_covariates(called):
    (data,), _ = called(
        f"track wards.csv --infections cases --prevalence beds --covariate visits --end 2020-03-04 {TRACKED}"
    )
    assert (list(data.prevalence.values), list(data.covariates)) == ([2, 7], ["visits"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit cases.csv --signal-delay gamma", "there is none"),
        (f"fit {BOTH} --signal-duration gamma", "say which"),
        (f"track {BOTH} {TRACKED} --signal-delay 4,2", "say which"),
        (f"fit {BOTH} --signal-duration bed=gamma", "Did you mean 'beds'"),
        ("fit cases.csv --signal-file visits.csv", "equals sign"),
        ("fit cases.csv --signal-file gp=visits.csv --csv visits.csv", "visits.csv"),
    ],
)
def test_flags_that_cannot_be_followed(line, message, called):
    with pytest.raises(dsa.InputError, match=message):
        called(line)
