"""Everything that a model expects at one point, from one compiled program."""

from typing import NamedTuple

from dsajax._arrays import Array, Cells, Coordinates
from dsajax._programs import program
from dsajax.inference.problem.objective import Problem
from dsajax.likelihood.prediction import Prediction, stream_cells
from dsajax.likelihood.score import expected_total


class Expectation(NamedTuple):
    log_likelihood: Array
    log_prior: Array
    log_population: Array
    prediction: Prediction
    totals: dict[str, Array]  # the expected weight of each stream of events
    events: dict[str, Cells]  # what each of those streams records, per initially susceptible person
    infected: Cells | None
    leading: Cells | None  # the first stream of events, without the seeds


@program
def expectation_at(problem: Problem, x: Coordinates) -> Expectation:
    found = problem.evaluate(x)
    design = problem.design
    solved = found.flows
    events = {}
    if solved is not None:
        events = {name: stream_cells(solved, name, design.seed_recoveries) for name in design.per_case}
    return Expectation(
        log_likelihood=found.log_likelihood,
        log_prior=found.log_prior,
        log_population=found.carried[-1],
        prediction=found.prediction,
        totals={name: expected_total(design, found.prediction, name) for name in design.per_case},
        events=events,
        infected=None if solved is None else solved.infections,
        leading=None if solved is None else stream_cells(solved, design.leading_stream, False),
    )
