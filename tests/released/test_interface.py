"""A program written against a release keeps working. `make interface` records what is new."""

import pytest

import dsajax as dsa
from tests.released import survey


def released(first_words):
    return {fact for fact in survey.recorded() if fact.split()[0] in first_words}


@pytest.mark.parametrize("listing", survey.SURVEYS, ids=lambda listing: listing.__name__)
def test_nothing_released_has_gone_and_nothing_new_is_unrecorded(listing):
    promised, present = released(survey.SURVEYS[listing]), set(listing())
    assert sorted(promised - present) == [], "Users' programs depend on these. Put them back."
    assert sorted(present - promised) == [], "If these are meant to be public for good, run `make interface`."


@pytest.mark.parametrize(
    ("changed", "lost"),
    [
        (lambda result, *, quantiles=(), kind="": None, "argument forecast: days"),
        (lambda days, result, *, quantiles=(), kind="": None, "argument forecast: result at position 0"),
        (lambda result, days, *, quantiles=(), kind="": None, "argument forecast: days may be left out"),
        (lambda result, *, days=28, quantiles=(), kind="": None, "argument forecast: days at position 1"),
        (lambda result, days=28, *, new, quantiles=(), kind="": None, "argument forecast: the first 1 are enough"),
    ],
)
def test_the_survey_notices_a_changed_signature(changed, lost, monkeypatch):
    changed.__module__ = "dsajax.output.forecast"
    monkeypatch.setattr(dsa, "forecast", changed)
    assert lost in released(["argument"]) - set(survey.python_names())
