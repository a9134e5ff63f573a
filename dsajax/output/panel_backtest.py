"""The past forecasts of many places, each made from the whole panel as it stood at one cut-off."""

import dataclasses
import functools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.batches.many import attempt, tracked_places
from dsajax.common.errors import InputError
from dsajax.common.hints import Moment
from dsajax.data.dataset import Data, NoCases, as_known_at
from dsajax.models.signals import with_signals_in
from dsajax.output.past_forecasts import NEEDS, Method, Study, forecaster, scored, study_of
from dsajax.pooling.alignment import aligned, start_of
from dsajax.pooling.settings import Pooling
from dsajax.tracking.request import ExpectedSize, Request


class PanelStudy(NamedTuple):
    """Its cut-offs are on the axis that all places share."""

    method: Method
    sizes: Mapping[Any, ExpectedSize]
    studies: dict[Any, Study]
    pooling: Pooling | None

    def _own_time(self, study: Study, cut_off: float) -> float | None:
        """None unless one of that place's counts ends there."""
        edges = study.counts.edges[1:]
        found = edges[np.isclose(edges + start_of(study.data), cut_off, rtol=0, atol=1e-6)]
        return float(found[0]) if len(found) else None

    def scored_at(self, cut_off: float) -> dict[Any, float]:
        times = {name: self._own_time(each, cut_off) for name, each in self.studies.items()}
        return {name: time for name, time in times.items() if time is not None and self.studies[name].can_score(time)}

    def candidates(self) -> list[float]:
        """Those of the place that has the most."""
        by_place = ([start_of(each.data) + time for time in each.candidates()] for each in self.studies.values())
        return max(by_place, key=len)

    def cut_offs_at(self, ends: Iterable[Moment]) -> list[float]:
        """A number is a time in the data that start first."""
        first = min((each.data for each in self.studies.values()), key=start_of)
        edges = np.concatenate([start_of(each.data) + each.counts.edges for each in self.studies.values()])
        chosen = set()
        for end in ends:
            time = start_of(first) + first.time_of(end) + (not isinstance(end, numbers.Real))
            cut_off = float(edges[edges <= time + 1e-9].max(initial=edges.min()))
            if not self.scored_at(cut_off):
                raise InputError(f"No forecast from {end} can be scored. {NEEDS} Choose another cut-off.")
            chosen.add(cut_off)
        return sorted(chosen)


def panel_studies(datasets: Mapping[Any, Any], days: float, pooled: bool) -> tuple[dict[Any, Study], dict[Any, str]]:
    """And why each other place has none."""
    datasets = {name: data.data if isinstance(data, NoCases) else data for name, data in datasets.items()}
    studies = {}
    failures = {}
    for name, data in (aligned(datasets) if pooled else datasets).items():
        try:
            if isinstance(data, InputError):
                raise data
            study = study_of(data, days)
            studies[name] = study._replace(data=dataclasses.replace(study.data, _may_be_empty=True))
        except InputError as error:
            failures[name] = str(error)
    return studies, failures


def _known(study: Study, cut_off: float) -> Data | None:
    """With no count that ends after the cut-off."""
    edges = study.counts.edges
    ended = edges[1:][(edges[1:] + start_of(study.data) <= cut_off + 1e-6)]
    try:
        return as_known_at(study.data, float(ended[-1])) if len(ended) else None
    except InputError:  # nothing had been counted there yet
        return None


def scored_places(panel: PanelStudy, cut_off: float) -> dict[Any, pd.DataFrame | str]:
    """Each place's rows, or the reason that it failed."""
    times = panel.scored_at(cut_off)
    informing = panel.studies if panel.pooling else times
    known = {name: data for name in informing if (data := _known(panel.studies[name], cut_off)) is not None}
    results: dict[Any, Any] = {}
    if isinstance(panel.method, Request) and panel.pooling:
        model = with_signals_in(panel.method.model, {name for each in known.values() for name in each.events})
        results = tracked_places(panel.method._replace(model=model), panel.sizes, known, panel.pooling)
    found: dict[Any, pd.DataFrame | str] = {}
    for name, time in times.items():
        alone = functools.partial(forecaster, panel.method, panel.sizes[name])
        result = results.pop(name) if panel.pooling else attempt(alone, known[name])
        found[name] = result if isinstance(result, str) else scored(panel.studies[name], time, result, known[name])
    return found
