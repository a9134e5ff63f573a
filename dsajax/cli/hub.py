"""The flags for a hub's file."""

import math
import sys
import warnings
from typing import Any

import dsajax as dsa
from dsajax.cli.flags import Output

_USUAL_TARGET = "wk inc cases"


def check_flags(output: Output) -> None:
    """What can be told before the work."""
    from dsajax.output.hub.config import hub_in
    from dsajax.output.hub.file import check_ending
    from dsajax.output.hub.forecast import as_reference_date, check_takes_samples
    from dsajax.output.hub.weeks import round_of

    assert output.hub is not None
    check_ending(output.hub)
    reference = None if output.reference_date is None else as_reference_date(output.reference_date)
    if output.hub_config is not None:
        hub = hub_in(output.hub_config, reference)
        tasks = hub.chosen(list(_targets(output))) or list(hub.tasks.values())
        check_takes_samples(tasks, output.hub_samples)
        if reference is not None:
            tasks[0].check(tasks[0].round_id, [f"{round_of(tasks[0], reference, []).date:%Y-%m-%d}"])


def _targets(output: Output) -> dict[str, str | None]:
    """With each one's stream, if that is given."""
    given = output.target or ([] if output.hub_config else [_USUAL_TARGET])
    return {name: stream or None for name, _, stream in (each.partition("=") for each in given)}


def write(result: Any, output: Output, location: str | None) -> None:
    """For one result, or for a table of them."""
    from dsajax.output.forecast import forecast_warning
    from dsajax.output.hub.file import fault_in_name, write_hub_file

    assert output.hub is not None
    with warnings.catch_warnings(record=True) as raised:
        table = dsa.hub_forecast(
            result,
            _targets(output) or None,
            location,
            weeks=math.ceil((output.forecast or 28) / 7),
            stream=output.hub_stream,
            reference_date=output.reference_date,
            config=output.hub_config,
            samples=output.hub_samples,
            nowcast=output.nowcast,
            populations=output.populations,
        )
    write_hub_file(table, output.hub)
    of_forecasts = [forecast_warning(each) for each in (result.fits.values() if location is None else [result])]
    messages = [
        *(of_forecasts if output.forecast is None else []),  # a printed forecast has them already
        *(f"Warning: {each.message}" for each in raised if each.category is UserWarning),
    ]
    if output.hub_config is not None and (fault := fault_in_name(output.hub, table)):
        messages.append(f"Warning: {fault}")
    for each in dict.fromkeys(filter(None, messages)):
        print(each, file=sys.stderr)
