"""How far each further signal's scale wanders and its values scatter, and how far groups differ: by empirical Bayes.

Each is set in turn to its posterior mean, given the others. A signal that disagrees with the rest gets a scale that
wanders freely, at the times when it disagrees, and so loses its weight in R_t.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.inference.latent.averaging import SDS, Averaging, shock_sizes
from dsajax.inference.latent.axes import principal_axes
from dsajax.inference.latent.laplace import Mode, expand, find_mode
from dsajax.inference.latent.model import Block, Latent, Point
from dsajax.models.drift import shock_root
from dsajax.tracking.counting import Unknowns
from dsajax.tracking.inputs import Inputs, Observed
from dsajax.tracking.terms import COMMON_NOISE, DEPARTURES, WindowModel

_FIRST_SD = 0.3  # so wide that the first fit follows the first signal, until the others are seen to agree
_GRID_STEPS = (1.7, 0.7)  # between the logs of five dispersions, in each round
_SIZE_ROUNDS = 4


class Hyperparameters(NamedTuple):
    blocks: dict[str, Block] = {}
    dispersions: dict[str, float] = {}
    dispersion_spreads: dict[str, float] = {}  # the posterior sd of each one's log
    sds: dict[str, np.ndarray] = {}  # of each block's shocks
    start: Point = {}

    def applied_to(self, model: WindowModel) -> WindowModel:
        rest = model.rest.with_blocks(self.blocks)
        dispersions = {**rest.dispersions, **self.dispersions}
        return model._replace(rest=rest._replace(dispersions=dispersions, start=self.start))


class _Unknown(NamedTuple):
    """A block's sd. With `unknowns`, its signal's dispersion and weekdays are found together with it."""

    averaging: Averaging
    first_sd: float
    unknowns: Unknowns | None = None
    nearness: np.ndarray | None = None  # of its shocks, if it is not the block's own correlation


def _unknown_sds(signals: tuple[Observed, ...], latent: Latent, inputs: Inputs) -> list[_Unknown]:
    settings = inputs.settings
    timeline = inputs.timeline
    of_drift = inputs.averaging
    found = [_Unknown(of_drift, 2 * settings.drift_sd.typical, signals[0].unknowns)]
    root = shock_root(len(latent.blocks[of_drift.varied].mean), timeline.memory / timeline.spacing)
    nearness = np.kron(np.eye(len(inputs.mixing)), root @ root.T)
    of_groups = ((COMMON_NOISE, settings.common_noise_sd, None), (DEPARTURES, settings.departure_sd, nearness))
    for name, prior, own_nearness in of_groups if len(inputs.mixing) > 1 else ():
        found.append(_Unknown(of_drift._replace(varied=name, sd=prior), 2 * prior.typical, None, own_nearness))
    for each in signals:
        if each.scale is not None:
            averaging = Averaging(each.walk_block, each.scale.step, each.name, settings.dispersion)
            is_first = each is signals[0]
            found.append(_Unknown(averaging, _FIRST_SD, None if is_first else each.unknowns, nearness))
    return found


def find_hyperparameters(model: WindowModel, signals: tuple[Observed, ...], inputs: Inputs) -> Hyperparameters:
    """Those of R_t and of the first signal are left out, since the draws average over them."""
    unit = model.latent(model.due.infections)
    unknown = _unknown_sds(signals, unit, inputs)
    if len(unknown) == 1:
        return Hyperparameters()
    latent = unit
    for each in unknown:
        latent = latent.scaled(each.averaging.varied, each.first_sd)
    sizes = {each.averaging.varied: np.ones(len(unit.blocks[each.averaging.varied].mean)) for each in unknown}
    sds = {}
    spreads = {}
    mode = None
    for grid_step in _GRID_STEPS:
        mode = find_mode(latent, mode)
        for each in unknown:
            name = each.averaging.varied
            calm = unit.blocks[name]
            latent = latent.with_blocks({name: calm._replace(root=calm.root * sizes[name])})
            if each.unknowns is not None:
                latent, spreads[each.averaging.stream] = _with_scatter(latent, mode, each, grid_step)
            sd, sizes[name] = _shock_sds(latent, mode, each, calm, sizes[name], inputs.settings.common_shocks)
            sds[name] = sd * sizes[name]
            latent = latent.with_blocks({name: calm._replace(root=calm.root * sds[name])})
    assert mode is not None
    averaged_over = (inputs.averaging.varied, signals[0].unknowns.weekday_block)
    blocks = {name: each for name, each in latent.blocks.items() if each is not unit.blocks[name]}
    blocks = {name: each for name, each in blocks.items() if name not in averaged_over}
    return Hyperparameters(blocks, dict(latent.dispersions), spreads, sds, mode.point)


def _with_scatter(latent: Latent, mode: Mode, unknown: _Unknown, grid_step: float) -> tuple[Latent, float]:
    """With one signal's dispersion and weekdays; and the sd of that dispersion's log."""
    averaging = unknown.averaging
    logs = np.log(latent.dispersions[averaging.stream]) + grid_step * np.arange(-2, 3)
    chances = scipy.special.softmax(averaging.support(latent, mode, np.exp(logs))).sum(1)
    mean = chances @ logs
    spread = float(np.sqrt(chances @ (logs - mean) ** 2))
    latent = latent.with_dispersion(averaging.stream, np.exp(mean))
    assert unknown.unknowns is not None
    if grid_step == _GRID_STEPS[-1]:
        latent = unknown.unknowns.likeliest_weekdays(averaging, latent, mode, np.exp(mean))
    return latent, spread


def _shock_sds(
    latent: Latent, mode: Mode, unknown: _Unknown, calm: Block, sizes: np.ndarray, common: float
) -> tuple[float, np.ndarray]:
    """The block's sd, and each shock's size beside it."""
    name = unknown.averaging.varied
    nearness = calm.root @ calm.root.T if unknown.nearness is None else unknown.nearness
    likelihood = expand(mode, latent)
    for _ in range(_SIZE_ROUNDS):
        axes = principal_axes(likelihood, latent.blocks | {name: calm._replace(root=calm.root * sizes)}, name)
        chances = scipy.special.softmax(axes.log_evidence(SDS) + unknown.averaging.sd.log_density(SDS))
        sd = float(np.exp(chances @ np.log(SDS)))
        sizes = shock_sizes(axes, calm.root, sizes, calm.mean, sd, nearness, common)
    return sd, sizes
