"""Whether a posterior's draws can be trusted, and what to do if not."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from dsajax.common.text import figure, listed
from dsajax.data.notes import Notice
from dsajax.inference.search.information import Information, information_at, informations_at
from dsajax.inference.search.surface import NEARBY
from dsajax.mle.best_fit import BestFit
from dsajax.posterior.chains import Trace
from dsajax.posterior.nuts import MOST_DEPTH
from dsajax.results.presentation import has_row
from dsajax.results.result import SAMPLER_FAILED

_MOSTLY_PRIOR = 0.75  # of the prior's standard deviation
# Past either of these, the spread of the draws says nothing of the posterior's.
_MOST_DIVERGENT = 0.5
_MOST_R_HAT = 1.5
_LANDMARKS = 14


class Mode(NamedTuple):
    x: np.ndarray
    root: np.ndarray  # of its covariance
    share: float  # of the posterior, by Laplace's approximation


def _root(information: Information, weight: float, prior: np.ndarray | float) -> np.ndarray:
    return information._replace(matrix=weight * information.matrix + (1 - weight) * prior).root(1.5)


def landmarks(best: BestFit, weight: float, prior: np.ndarray | float) -> list[Mode]:
    """Places along every ridge that the search has met, however little of the posterior lies there."""
    points = best.surface.landmarks(_LANDMARKS).x
    informations = informations_at(best.surface.problem, points)
    return [Mode(x, _root(each, weight, prior), 1 / len(points)) for x, each in zip(points, informations, strict=True)]


def weighed_modes(best: BestFit, weight: float, prior: np.ndarray | float) -> list[Mode]:
    """Those that matter, the heaviest first. The likelihood has this weight, and the priors this precision."""
    problem = best.surface.problem
    kept: list[Mode] = []
    candidates = best.modes.take(best.modes.objective > best.modes.objective[0] - NEARBY / weight)
    for x, height in zip(candidates.x, weight * (candidates.objective - candidates.objective[0]), strict=True):
        if all(np.linalg.norm(np.linalg.solve(mode.root, x - mode.x)) > 3 for mode in kept):
            root = _root(information_at(problem, x), weight, prior)
            kept.append(Mode(x, root, float(np.exp(height) * abs(np.linalg.det(root)))))
    total = sum(mode.share for mode in kept)
    modes = sorted((mode._replace(share=mode.share / total) for mode in kept), key=lambda mode: -mode.share)
    return [mode for mode in modes if mode.share > 0.05]


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    """Split chains, by rank, as Vehtari et al. (2021) recommend."""
    half = chains.shape[1] // 2
    split = np.concatenate([chains[:, :half], chains[:, -half:]])
    ranks = pd.Series(split.ravel()).rank().to_numpy().reshape(split.shape)
    return scipy.special.ndtri((ranks - 0.375) / (split.size + 0.25))


def mixing(draws: pd.DataFrame, count: int) -> pd.DataFrame:
    """R-hat and bulk effective sample size, for this many chains, one after another."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    rows = {}
    with np.errstate(all="ignore"):
        for name, column in draws.items():
            chains = column.to_numpy().reshape(count, -1)
            bulk = _normal_scores(chains)
            tails = _normal_scores(np.abs(chains - np.median(chains)))
            # In a very short chain the correlations may add up to less than nothing, so they have Stan's floor.
            correlation_time = np.maximum(bulk.size / effective_sample_size(bulk), 1 / np.log10(bulk.size))
            rows[name] = max(gelman_rubin(bulk), gelman_rubin(tails)), bulk.size / correlation_time
    return pd.DataFrame(rows, index=["r_hat", "ess_bulk"], dtype=float).T


def statistics(trace: Trace) -> pd.DataFrame:
    return pd.DataFrame({name: field.ravel() for name, field in trace._asdict().items() if name != "z"})


def details(converged: bool, table: pd.DataFrame, sample_stats: pd.DataFrame) -> dict[str, object]:
    return {
        "converged": converged,
        "diagnostics": table.to_dict("index"),
        "divergences": sample_stats["diverging"].sum(),
    }


def in_words(table: pd.DataFrame, sample_stats: pd.DataFrame, chains: int) -> str:
    return (
        f"Draws: {chains} x {len(sample_stats) // chains:,}; R-hat at most {table['r_hat'].max():.3f}, bulk ESS at "
        f"least {table['ess_bulk'].min():.0f}, {sample_stats['diverging'].sum()} divergent. Estimates: medians."
    )


def sampler_notices(table: pd.DataFrame, trace: Trace) -> list[Notice]:
    notices = []
    divergent = int(trace.diverging.sum())
    total = trace.diverging.size
    narrow = "or narrow the model with a prior or a fixed value"
    worst = table["r_hat"].max(skipna=False)
    if divergent > _MOST_DIVERGENT * total or not worst <= _MOST_R_HAT:
        advice = (
            f"The sampler failed: {divergent / total:.0%} of its transitions diverged, and R-hat is up to "
            f"{figure(worst)}. So no interval or forecast is given, and the estimates mean little. Check the priors, "
            f"take more warm-up and draws, {narrow}."
        )
        notices.append(Notice(SAMPLER_FAILED, advice))
    if divergent:
        harm = "Part of the posterior may be missed" if divergent > total / 1000 else "So few seldom matter"
        advice = (
            f"{divergent} of {total:,} transitions diverged. {harm}. Raise target_accept "
            f"(--target-accept 0.95), {narrow}."
        )
        notices.append(Notice("divergences", advice))
    if unmixed := list(table.index[~(table["r_hat"] <= 1.01)]):
        advice = (
            f"The chains disagree on {listed(unmixed)} (R-hat up to {figure(table['r_hat'].max())}). Do not rely on "
            f"the intervals. Take more warm-up and draws, {narrow}."
        )
        notices.append(Notice("high_r_hat", advice))
    if sparse := list(table.index[~(table["ess_bulk"] >= 400)]):
        deep = " Most paths hit the length limit." if np.median(trace.n_steps) >= 2**MOST_DEPTH - 1 else ""
        advice = (
            f"The draws of {listed(sparse)} are worth as few as {table['ess_bulk'].min():.0f} independent ones, and "
            f"intervals need 400.{deep} Take more draws, {narrow}."
        )
        notices.append(Notice("low_ess", advice))
    return notices


def mode_notices(modes: list[Mode], x: np.ndarray, described: list[str]) -> list[Notice]:
    """`x` is (chains, draws, parameters). A chain has visited a mode if it came within a few deviations."""
    if len(modes) < 2:
        return []
    reach = 2 + x.shape[-1] ** 0.5
    visited = np.array(
        [(np.linalg.norm((x - mode.x) @ np.linalg.inv(mode.root).T, axis=-1) < reach).any(1) for mode in modes]
    )
    if visited.all():
        return []
    places = "; ".join(f"{text} (about {mode.share:.0%})" for text, mode in zip(described, modes, strict=True))
    advice = (
        f"The posterior has separate modes, and not every chain visited each: {places}. The draws do not weigh "
        "them rightly. Choose between them with a prior, or sample each under its own bounds."
    )
    return [Notice("missed_mode", advice)]


def prior_notices(names: tuple[str, ...], posterior: np.ndarray, prior: np.ndarray) -> list[Notice]:
    """Both are (draws, parameters), in unconstrained coordinates."""
    bounded = (np.clip(each, -1e300, 1e300) for each in (posterior, prior))  # a vague prior's draws underflow
    widths = [np.ptp(np.quantile(each, [0.1, 0.9], axis=0), axis=0) for each in bounded]
    unmoved = [name for name, ratio in zip(names, widths[0] / widths[1], strict=True) if ratio > _MOSTLY_PRIOR]
    unmoved = list(filter(has_row, unmoved))
    if not unmoved:
        return []
    advice = (
        f"The posterior of {listed(unmoved)} is nearly as wide as its prior, so the data say little there. Make "
        "sure that the prior holds what you know, and try another to see what depends on it."
    )
    return [Notice("prior_dominated", advice)]
