"""What each of the two samplers starts from."""

import numpy as np

from dsajax.inference.posterior import jumps
from dsajax.inference.posterior.diagnostics import Mode
from dsajax.inference.posterior.flattened import Flattened, flattened_at
from dsajax.inference.posterior.importance import Proposal, proposal_for
from dsajax.inference.posterior.mixture import mixture_of
from dsajax.inference.posterior.target import Target
from dsajax.inference.posterior.transport import Transport, gaussian
from dsajax.runtime.threads import in_background

_MOST_FOR_JUMPS = 10  # parameters, beyond which no mixture comes close to a posterior
_BROADEST = 3.0  # an sd on a log scale, which stands for a vague prior


def _axes_at(target: Target, mode: Mode) -> np.ndarray:
    """The root of its covariance, in the sampler's coordinates."""
    nudged = target.point(mode.x + 1e-3 * mode.root.T) - target.point(mode.x - 1e-3 * mode.root.T)
    axes = nudged.T / 2e-3
    space = target.problem.space
    if space.touching(mode.x[: len(space.names)]).any() or np.linalg.cond(axes) > 1e10:
        return target.sheared(mode.root.T).T  # on a bound, the map between the two coordinates is singular
    return axes


def _curvature(flattened: Flattened, mode: Mode) -> tuple[np.ndarray, np.ndarray]:
    """The mode's place and covariance, in the flat coordinates of the parameters."""
    nudges = 1e-3 * _axes_at(flattened.target, mode).T
    points = flattened.target.point(mode.x) + np.vstack([nudges, 0 * nudges[:1]])
    flat = flattened.flat(points)[:, : flattened.size]
    axes = 1e3 * (flat[:-1] - flat[-1])
    return flat[-1], axes.T @ axes


def for_jumps(
    target: Target, modes: list[Mode], from_prior: np.ndarray, chains: int, random: np.random.Generator
) -> tuple[Flattened, Proposal] | None:
    """A proposal is sought from a law as broad as the prior, and from each mode's curvature."""
    space = target.problem.space
    size = len(space.names)
    if size > min(_MOST_FOR_JUMPS, space.slot_count):  # a drift's knots are never few
        return None
    flattened = flattened_at(target, target.point(modes[0].x), _axes_at(target, modes[0]))
    with in_background(lambda: jumps.compile_ahead(flattened, chains)):
        centres, scales = map(list, zip(*(_curvature(flattened, mode) for mode in modes), strict=True))
        with np.errstate(invalid="ignore"):
            prior_sds = np.fmin(from_prior.std(0), _BROADEST)
        is_located = (prior_sds < _BROADEST) & (np.arange(size) != target.pivot)
        centres.append(np.where(is_located, from_prior.mean(0), centres[0]))
        scales.append(np.diag(prior_sds**2))
        shares = np.array([*(mode.share for mode in modes), 1])
        first = mixture_of(shares, np.stack(centres), np.stack(scales))
        broad = mixture_of(np.ones(1), centres[-1][None], scales[-1][None])
        proposal = proposal_for(lambda parameters: flattened.tried(parameters, random)[1], broad, first, random)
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
