"""Rates by maximum likelihood from states that are seen only at survey waves."""

from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import compress
from operator import add

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core import ticks
from mimac.core.display import FrameDisplay
from mimac.core.draws import stream
from mimac.core.limits import CUBE_CELLS, require_within
from mimac.core.parts import InProcess, Parts
from mimac.estimators.grouped_sums import add_up
from mimac.estimators.panel_fit import PairMeans, PanelFit, fit_rates
from mimac.estimators.panel_likelihood import ExpectedSums, PanelProcess, expected_sums
from mimac.estimators.panel_moves import process_of
from mimac.estimators.strata import NOBODY_AT_RISK, Columns, Strata, StratumWarnings, Warn, labelled
from mimac.estimators.wave_pairs import WavePairs, pair_totals, wave_pairs
from mimac.rates.episode_source import EpisodeSource
from mimac.rates.grid import band_coordinate, integers_if_whole, label_coordinate
from mimac.rates.rate_intervals import normal_quantile
from mimac.rates.states_at_risk import state_mask
from mimac.study.estimators import Panel

MAX_IN_PROCESS_ROWS = 50_000
UNDETERMINED = (
    "the waves do not determine some rates, which are missing. "
    'Use wider bands, fewer moves or `shape = "gompertz"`'
)
NOT_CONVERGED = (
    "the fit does not converge, so its rates are missing. Use wider bands or fewer moves"
)


@dataclass(frozen=True)
class PanelRates(FrameDisplay):
    """Rates estimated from panel waves."""

    table: pd.DataFrame
    """By age band and move: the table `panel_rates`."""
    fits: pd.DataFrame
    """A row for each stratum, with its log-likelihood."""
    cube: xr.Dataset
    """`rate` by strata, `age`, `from` and `to`, as the life table takes it."""
    roots: tuple[np.ndarray, ...] = field(repr=False)
    """Each stratum's square root of the covariance of its log rates, [band, move, parameter]."""
    moves: tuple[np.ndarray, np.ndarray] = field(repr=False)
    """Each move's origin and destination."""

    def draws(self, replicates: int, *, seed: int = 0) -> xr.DataArray:
        """Rates from the estimates' sampling distribution, with a leading `replicate`."""
        rate = self.cube["rate"]
        mend = "Use fewer replicates, bands or strata"
        require_within(replicates * rate.size, CUBE_CELLS, "cells of drawn rates", mend=mend)
        drawn = np.tile(rate.to_numpy().reshape(-1, *rate.shape[-3:]), (replicates, 1, 1, 1, 1))
        for stratum, root in enumerate(self.roots):
            random = np.random.default_rng(int(stream(seed, "panel", stratum)))
            noise = np.einsum("rp,bmp->rbm", random.normal(size=(replicates, root.shape[-1])), root)
            drawn[:, stratum][..., *self.moves] *= _factor(noise, np.linalg.norm(root, axis=-1))
        shaped = drawn.reshape(replicates, *rate.shape)
        return xr.DataArray(shaped, rate.coords, ("replicate", *rate.dims), name="rate")


def _factor(noise: np.ndarray, se: np.ndarray) -> np.ndarray:
    """The multiplier of a rate for normal noise. Near zero, a log-normal one would explode."""
    return np.where(se > 1, np.maximum(1 + noise, 0), np.exp(np.minimum(noise, 100)))


def fit_panel(source: EpisodeSource, section: Panel) -> PanelRates:
    """Fit each stratum separately. The episodes run from one wave to the next."""
    strata = Strata.from_labels(section.by, source.labels)
    known = ~state_mask(source.states, section.alive, "panel.alive")
    states = tuple(compress(source.states, known))
    waves = source.keep(wave_pairs, strata, ticks.from_years(section.ages), known)
    observed = reduce(add, waves.map(pair_totals, len(strata), len(states)))
    process = process_of(observed, states, section)
    if observed.rows <= MAX_IN_PROCESS_ROWS:
        waves = InProcess([WavePairs.from_sums(add_up(waves.map(WavePairs.to_sums)))])
    warnings = StratumWarnings("Panel rates", strata)
    warnings.left_out(int(observed.left_out[0]), "pairs of waves that begin outside `ages`")
    warnings.left_out(int(observed.left_out[1]), "pairs of waves that lack an attribute")
    fits = [
        _fit(waves, stratum, process, totals, section, states, partial(warnings.add, stratum))
        for stratum, totals in enumerate(observed.totals)
    ]
    warnings.emit()
    table = strata.table(enumerate(_rows(fit, process, states, section) for fit in fits))
    summaries = map(_summary, fits, observed.totals[:, 0])
    cube = _cube(fits, process, strata, states, section)
    moves = (process.origin, process.destination)
    roots = tuple(fit.root for fit in fits)
    return PanelRates(table, strata.table(enumerate(summaries)), cube, roots, moves)


def _fit(
    waves: Parts,
    stratum: int,
    process: PanelProcess,
    totals: np.ndarray,
    section: Panel,
    states: tuple[str, ...],
    warn: Warn,
) -> PanelFit:
    def evaluate(rates: np.ndarray, second_order: bool) -> ExpectedSums:
        return reduce(add, waves.map(expected_sums, stratum, process, rates, second_order))

    ages, (pairs, weight, squares, time, changes) = np.array(section.ages), totals
    shape = (len(ages) - 1, len(process.origin))
    if not time:
        warn(NOBODY_AT_RISK)
        empty = ExpectedSums(np.nan, *np.zeros((4, *shape)))
        return PanelFit(np.full(shape, np.nan), np.zeros((*shape, 0)), empty, 0, False)
    weighted = not pairs == weight == squares
    means = PairMeans(weight / pairs, time / weight / ticks.YEAR, changes / weight, weighted)
    midpoints = (ages[1:] + ages[:-1]) / 2 if section.shape == "gompertz" else None
    fit = fit_rates(evaluate, shape, means, midpoints)
    if not fit.converged:
        warn(NOT_CONVERGED)
    for band, move in np.argwhere(np.isnan(fit.rates) & fit.converged):
        origin, destination = states[process.origin[move]], states[process.destination[move]]
        warn(UNDETERMINED, f"{origin} to {destination} at age {ages[band]:g}")
    return fit


def _rows(fit: PanelFit, process: PanelProcess, states: tuple[str, ...], section: Panel) -> Columns:
    bands, moves = fit.rates.shape
    rate, log_se = fit.rates.ravel(), np.linalg.norm(fit.root, axis=-1).ravel()
    log_se = np.where(rate > 0, log_se, np.nan)
    half = normal_quantile(section.level) * log_se
    return {
        "age": np.repeat(integers_if_whole(np.array(section.ages[:-1])), moves),
        "from": labelled(np.tile(process.origin, bands), states),
        "to": labelled(np.tile(process.destination, bands), states),
        "events": np.where(rate == 0, 0, fit.expected.events.ravel()),
        "exposure": fit.expected.exposure.ravel(),
        "rate": rate,
        "se": rate * log_se,
        "lower": np.where(rate == 0, 0, rate * _factor(-half, log_se)),
        "upper": rate * _factor(half, log_se),
    }


def _summary(fit: PanelFit, pairs: float) -> Columns:
    return {
        "pairs": [int(pairs)],
        "parameters": fit.parameters,
        "log_likelihood": fit.expected.log_likelihood if fit.converged else np.nan,
    }


def _cube(
    fits: list[PanelFit],
    process: PanelProcess,
    strata: Strata,
    states: tuple[str, ...],
    section: Panel,
) -> xr.Dataset:
    rate = np.zeros((len(fits), len(section.ages) - 1, len(states), len(states)))
    rate[..., process.origin, process.destination] = [fit.rates for fit in fits]
    labels = {**strata.labels, "from": states, "to": states}
    coords = {name: label_coordinate(values) for name, values in labels.items()}
    dims = (*strata.labels, "age", "from", "to")
    cube = xr.Dataset({"rate": (dims, rate.reshape(*strata.shape, *rate.shape[1:]))}, coords)
    return cube.assign_coords(age=band_coordinate("age", section.ages))
