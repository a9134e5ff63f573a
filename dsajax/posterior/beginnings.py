"""What each of the two samplers starts from."""

import numpy as np

from dsajax.inference.problem.space import Space
from dsajax.posterior import jumps
from dsajax.posterior.diagnostics import Mode
from dsajax.posterior.flattened import Flattened, flattened_at
from dsajax.posterior.importance import Proposal, proposal_for
from dsajax.posterior.mixture import Mixture, mixture_of
from dsajax.posterior.target import Target
from dsajax.posterior.transport import Transport, gaussian
from dsajax.runtime.threads import in_background

_MOST_FOR_JUMPS = 10  # parameters, beyond which no mixture comes close to a posterior
_BROADEST = 3.0  # an sd on a log scale, which stands for a vague prior
_LEAST_WIDTH = 1e-5  # of a component across a ridge, as a share of its length


def _axes_at(target: Target, mode: Mode) -> np.ndarray:
    """The root of its covariance, in the sampler's coordinates."""
    nudged = target.point(mode.x + 1e-3 * mode.root.T) - target.point(mode.x - 1e-3 * mode.root.T)
    axes = nudged.T / 2e-3
    space = target.problem.space
    if space.touching(mode.x[: len(space.names)]).any() or np.linalg.cond(axes) > 1e10:
        return target.sheared(mode.root.T).T  # on a bound, the map between the two coordinates is singular
    return axes


def _curvatures(flattened: Flattened, places: list[Mode]) -> Mixture:
    """A component at each place, in the flat coordinates of the parameters."""
    target = flattened.target
    nudges = 1e-3 * np.stack([_axes_at(target, each).T for each in places])
    centres = target.point(np.stack([each.x for each in places]))
    points = centres[:, None] + np.pad(nudges, ((0, 0), (0, 1), (0, 0)))
    flat = flattened.flat(np.concatenate(points)).reshape(points.shape)[..., : flattened.size]
    axes = 1e3 * (flat[:, :-1] - flat[:, -1:])
    scales = axes.swapaxes(1, 2) @ axes * (1 + _LEAST_WIDTH**2 * np.eye(flattened.size))
    is_sound = np.isfinite(scales).all((1, 2))
    return mixture_of(np.ones(is_sound.sum()), flat[is_sound, -1], scales[is_sound])


def suits_jumps(space: Space) -> bool:
    return len(space.names) <= min(_MOST_FOR_JUMPS, space.slot_count)  # a drift's knots are never few


def for_jumps(
    target: Target, main: Mode, landmarks: list[Mode], from_prior: np.ndarray, chains: int, random: np.random.Generator
) -> tuple[Flattened, Proposal] | None:
    """A proposal is sought from a law as broad as the prior, and from the curvature at each landmark."""
    flattened = flattened_at(target, target.point(main.x), _axes_at(target, main))
    with in_background(lambda: jumps.compile_ahead(flattened, chains)):
        local = _curvatures(flattened, landmarks)
        with np.errstate(invalid="ignore"):
            prior_sds = np.fmin(from_prior.std(0), _BROADEST)
        is_located = (prior_sds < _BROADEST) & (np.arange(flattened.size) != target.pivot)
        centre = np.where(is_located, from_prior.mean(0), local.centres[0])
        broad = mixture_of(np.ones(1), centre[None], np.diag(prior_sds**2)[None])
        proposal = proposal_for(lambda parameters: flattened.tried(parameters, random)[1], broad, local, random)
    return proposal and (flattened, proposal)


def for_long_trees(
    target: Target, modes: list[Mode], chains: int, random: np.random.Generator
) -> tuple[Transport, np.ndarray]:
    """The main mode's curvature as coordinates, and starts near the modes, of which each gets a chain."""
    main = modes[0]
    centre = target.point(main.x)
    axes = _axes_at(target, main)
    homes = [*modes, *[main] * chains][:chains]
    growth = target.growth(np.concatenate([centre + 1e-3 * axes.T, centre[None]]))
    first = gaussian(centre, axes, target.pivot, growth[-1], 1e3 * (growth[:-1] - growth[-1]))
    if target.pivot is not None:
        first.shifts[-1, 0] = -target.aim_all(centre[None], growth[-1:])[0]  # the error of its coarse mesh
    return first, np.stack([target.point(mode.x + mode.root @ random.normal(0, 0.2, len(centre))) for mode in homes])
