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
    from dsajax.output.hub import as_reference_date
    from dsajax.output.hub_config import task_in
    from dsajax.output.hub_file import check_ending

    assert output.hub is not None
    check_ending(output.hub)
    reference = None if output.reference_date is None else as_reference_date(output.reference_date)
    if output.hub_config is not None:
        task = task_in(output.hub_config, output.target or _USUAL_TARGET, reference)
        task.samples(output.hub_samples, are_joint=True)  # whether they are is known later
        if reference is not None:
            task.check("reference_date", [f"{reference:%Y-%m-%d}"])


def write(result: Any, output: Output, location: str | None) -> None:
    """For one result, or for a table of them."""
    from dsajax.output.forecast import forecast_warning
    from dsajax.output.hub_file import fault_in_name, write_hub_file

    assert output.hub is not None
    with warnings.catch_warnings(record=True) as raised:
        table = dsa.hub_forecast(
            result,
            output.target or _USUAL_TARGET,
            location,
            weeks=math.ceil((output.forecast or 28) / 7),
            stream=output.hub_stream,
            reference_date=output.reference_date,
            config=output.hub_config,
            samples=output.hub_samples,
            nowcast=output.nowcast,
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
