"""`track`: one series, or groups that are coupled by their contacts."""

import dataclasses
from collections.abc import Mapping
from typing import Any, cast

from dsajax.common.errors import InputError
from dsajax.common.labels import ByName
from dsajax.data.dataset import Data
from dsajax.likelihood.groups import grouped_data
from dsajax.mle.fit_warnings import transposed
from dsajax.models.groups import Groups, as_groups
from dsajax.models.law import Law
from dsajax.models.reporting.calendar import HolidaysOption
from dsajax.models.reporting.changes import ChangesOption
from dsajax.models.reporting.part import ReportingPart
from dsajax.models.signals import AnySignal, Outcome
from dsajax.models.sir import SIR
from dsajax.models.slots import require_known
from dsajax.pooling.pool import pool
from dsajax.pooling.seasons import tracked_with_seasons, uses_seasons
from dsajax.pooling.settings import Pooling
from dsajax.runtime.blas import one_blas_thread
from dsajax.tracking.attribution import caused_by_group
from dsajax.tracking.groups import tracked_groups
from dsajax.tracking.request import ExpectedSize, Request, checked_request
from dsajax.tracking.result import Track, estimates_from

_EVERYBODY = None  # among the groups' names


def track(
    data: Data | Mapping[Any, Data | InputError],
    generation: Law | None = None,
    *,
    expected_size: ExpectedSize = None,
    delay: Law | None = None,
    weekday: bool | None = None,
    seed: int = 0,
    outcomes: Mapping[str, Outcome] | None = None,
    reporting: Mapping[str, ReportingPart] | None = None,
    holidays: HolidaysOption = None,
    groups: Groups | None = None,
    signals: Mapping[str, AnySignal] | None = None,
    reporting_changes: ChangesOption = None,
) -> Track:
    """Follow an epidemic whose transmission changes. The result gives R_t, bands and forecasts.

    Args:
        data: Any signals at any intervals, which all inform R_t, and any covariates. Individual times are counted
            first. With `groups`, a dictionary with each one's.
        generation: The time from an infection to those that it causes, with a number or a prior in each slot.
        expected_size: A guess at the cases in this whole wave, good to about a factor of three, or a numpyro prior.
            It takes the place of the past seasons, which otherwise inform a series of over a year.
        delay: The time from infection to report. Without it, R_t is that of the reports, and lags the real one.
        weekday: Whether counts depend on the day of the week. By default the counts decide.
        seed: The same seed gives the same draws.
        outcomes: What is known of the shares and delays of the data's outcomes. By default both are estimated.
        reporting: Further parts of the reporting chain, as in `SIR`. Their empty slots are estimated.
        holidays: A country's code, such as "DE" or "GB-ENG", or dates. Their effect on the counts is estimated, and the
            forecast allows for the coming ones.
        groups: `Groups` that infect each other. The result is then for everybody, with each group's in `members`, and
            its part in transmission in `transmission_shares()`.
        signals: What is known of the data's other signals, "recoveries" and "prevalence" among them.
        reporting_changes: Dates from which another share of the cases is counted, as under a new case definition.

    Returns:
        A `Track`. Print it for R_t now, the growth rate and any warnings.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 610], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05")
        >>> result = dsa.track(data, generation=dsa.Gamma(3.2, 1.8))
        >>> result.probability_growing > 0.9
        True
    """
    request = checked_request(
        generation, expected_size, delay, weekday, seed, outcomes, reporting, holidays, signals, reporting_changes
    )
    groups = as_groups(groups)
    with one_blas_thread():
        if groups is not None:
            return _by_group(request, groups, data)
        if isinstance(data, Mapping):
            raise InputError("track takes several data sets only as groups=. For separate places, use track_many.")
        return tracked_with_seasons(request, data)


def _by_group(request: Request, groups: Groups, given: Any) -> Track:
    require_known(groups, "track groups, whose R_t holds their susceptibility")
    data = grouped_data(groups, given)
    is_seasonal = uses_seasons(request, data)
    whole, by_size = tracked_groups(request._replace(has_sizes=not is_seasonal), groups, data)
    found: dict[Any, Track] = {name: by_size[name] for name in data.groups}
    if is_seasonal:
        found[_EVERYBODY] = whole
        pool(found, request, Pooling())
        whole = found.pop(_EVERYBODY)
    caused = caused_by_group(groups, [each.whole_trajectory for each in found.values()], data).sum(2)
    members: ByName[Track] = ByName()
    for (name, each), own in zip(found.items(), caused.T, strict=True):
        draws = each.draws.assign(transmission_share=own / caused.sum(1))
        members[name] = dataclasses.replace(each, stored_draws=draws, estimates=estimates_from(draws, each.warnings))
    return dataclasses.replace(
        whole,
        specification=dataclasses.replace(cast(SIR, whole.specification), groups=groups),
        warnings=(*transposed(groups), *whole.warnings),
        group_members=members,
    )
