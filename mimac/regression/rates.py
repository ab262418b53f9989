"""A model fitted to histories, and its rates for life tables and projections."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core.arrays import Floats
from mimac.core.draws import stream
from mimac.core.errors import InputError, warn
from mimac.core.limits import CUBE_CELLS, require_within
from mimac.rates.grid import indices_of
from mimac.rates.possible_moves import select_moves
from mimac.rates.resampling import checked_replicates
from mimac.regression.fitted import FittedModel
from mimac.regression.fitted_rates import MAX_LEVELS
from mimac.regression.plan import band_columns
from mimac.regression.surface import Setting, Surface, related_equations

_MAX_STEP_PROBABILITY = 0.1


class HistoryModel(FittedModel):
    """A `FittedModel` of life histories, which can also give a cube of rates.

    Attributes
    ----------
    fitted_rates : DataFrame
        The observed and fitted rates of the population, by move, band and category.
    """

    def __init__(self, setting: Setting, fitted_rates: pd.DataFrame) -> None:
        super().__init__(setting.fit)
        self.setting = setting
        self.fitted_rates = fitted_rates

    def rates(
        self,
        *,
        process: str | None = None,
        origin: str | None = None,
        destination: str | None = None,
        averaged: bool = True,
        bootstrap: int = 0,
        seed: int = 0,
    ) -> xr.Dataset:
        """Give the model's yearly rates, as `life_table` takes them.

        Parameters
        ----------
        process : str, optional
            Which process to use, where the model has several.
        origin, destination : str, optional
            Use only the moves from this state, and to this one.
        averaged : bool, default True
            With random effects, give the population's rates, which allow for persons of high
            frailty leaving a state sooner. False gives those of a person whose effects are zero.
        bootstrap : int, default 0
            The number of draws of the coefficients, from which `life_table` takes its intervals.
        seed : int, default 0
            Fixes those draws.

        Returns
        -------
        xarray.Dataset
            `rate` by category, band, `from` and `to`, and with `bootstrap` its `draws`. It is NaN
            where the model has no information, and zero for moves outside the model.

        Examples
        --------
        Three deaths in 25 person-years:

        >>> import mimac, pandas as pd
        >>> lives = pd.DataFrame({"id": [1, 2, 3, 4], "start": 60, "stop": [62, 65, 68, 70]})
        >>> lives = lives.assign(**{"from": "alive", "to": ["dead", None, "dead", "dead"]})
        >>> rates = mimac.fit_model(lives, dates="age", ages=[60, 75]).rates()
        >>> round(rates["rate"].sel({"age": 60, "from": "alive", "to": "dead"}).item(), 3)
        0.12
        """
        surface = self._surface(self._equations_of(process, origin, destination), averaged)
        rates = surface.rates(self.fit.solution.parameters)
        if np.isinf(rates).any():
            problem = "Separation makes an event certain in some cells, where the rate is infinite"
            mend = "Merge those bands or levels, shorten `step`, or use s()"
            raise InputError(problem, mend=mend)
        seen = zip(*np.nonzero(self.setting.moves[surface.plan.name]), strict=True)
        omitted = [
            [surface.states[at] for at in move] for move in seen if move not in surface.moves
        ]
        cubes = {"rate": surface.to_cube(rates)}
        if replicates := checked_replicates(bootstrap):
            cubes["draws"] = self._draws(surface, rates, replicates, seed)
        cubes = {
            name: select_moves(cube, origin, destination, "rates") for name, cube in cubes.items()
        }
        return xr.Dataset(cubes, attrs={"omitted": omitted})

    def _draws(self, surface: Surface, rates: Floats, replicates: int, seed: int) -> xr.DataArray:
        """Log rates are taken as linear in the parameters, as they are in Poisson regression."""
        size = replicates * len(rates) * len(surface.states) ** 2
        require_within(size, CUBE_CELLS, "drawn rates", mend="Use fewer replicates or bands")
        slopes = self.fit.slopes(lambda at: np.log(surface.rates(at, coarse=True)))
        # Models of other moves must not share their draws, though they are given the same seed.
        moves = [
            (self.setting.plans[each.process].process.variable, each.origins, each.outcomes)
            for each in self.setting.responses
        ]
        random = np.random.default_rng(int(stream(seed, "coefficients", repr(moves))))
        normals = random.standard_normal((replicates, len(slopes)))
        shifts = np.einsum("rp,pcm->rcm", normals, np.nan_to_num(slopes, posinf=0, neginf=0))
        return surface.to_cube(rates * np.exp(np.clip(shifts, -50, 50)), ("replicate",))

    def frailty(
        self,
        *,
        process: str | None = None,
        origin: str | None = None,
        destination: str | None = None,
    ) -> dict[str, Any] | None:
        """The one random effect that a simulated person adds to the log of these rates, if any."""
        layout, effects = self.fit.layout, set()
        for index in self._equations_of(process, origin, destination):
            random, response = layout.randoms[index], self.setting.responses[index]
            if random is not None and random.names != ["Intercept"]:
                problem = "Simulated persons carry random intercepts, not random slopes"
                raise InputError(problem, mend='For a projection, use random = "1 | id"')
            effects |= {
                layout.effects[index].start + at if random else None
                for at, outcome in enumerate(response.outcomes)
                if destination in (None, outcome)
            }
            if random and response.equation.family in ("logit", "multinomial"):
                self._warn_of_large_probabilities(index)
        if len(effects) > 1:
            mend = "Make an event of each, naming `process`, or `from` and `to`, in its rates"
            raise InputError("These moves have different random effects", mend=mend)
        if (effect := effects.pop()) is None:
            return None
        ages = self.setting.plans[response.process].grid.ages
        return {
            "index": effect,
            "covariance": layout.covariance(self.fit.solution.parameters).tolist(),
            "from_age": float(ages[0]) if ages else 0.0,
            "survivors": self.setting.model.survivors,
        }

    def _equations_of(
        self, process: str | None, origin: str | None, destination: str | None
    ) -> list[int]:
        """The equations that give these moves."""
        self.require_converged()
        plans = self.setting.plans
        if process is not None:
            indices_of([name for name in plans if name], [process], "process")
        chosen = [
            index
            for index, response in enumerate(self.setting.responses)
            if response.equation.family != "normal"
            and process in (None, response.process)
            and origin in (None, *response.origins)
            and destination in (None, *response.outcomes)
        ]
        if not chosen:
            mend = "Name a `process`, `from` and `to` that the model has"
            raise InputError("The model gives no rates for these moves", mend=mend)
        if len({plans[self.setting.responses[at].process].process.variable for at in chosen}) > 1:
            problem = "The model's processes change different variables"
            raise InputError(problem, mend=f"Name one as `process`: {', '.join(plans)}")
        return chosen

    def _surface(self, chosen: list[int], averaged: bool) -> Surface:
        at = self.setting.model.predict_at
        selective = averaged and any(self.fit.layout.randoms[index] for index in chosen)
        for index in [*chosen, *(related_equations(self.setting, chosen) if selective else ())]:
            plan = self.setting.plans[self.setting.responses[index].process]
            continuous = [
                name
                for name, levels in plan.levels.items()
                if levels.dtype != object and len(levels) > MAX_LEVELS
            ]
            if unset := [name for name in (*plan.numbers, *continuous) if name not in at]:
                mend = f"Give the value at which to predict, as predict_at = {{ {unset[0]} = ... }}"
                problem = f"The rates depend on the continuous {unset[0]!r}"
                raise InputError(problem, mend=mend, key="predict_at")
        return Surface(self.setting, chosen, at, averaged=averaged)

    def _warn_of_large_probabilities(self, index: int) -> None:
        surface = self._surface([index], averaged=False)
        hazard = np.nanmax(surface.rates(self.fit.solution.parameters)) * surface.plan.process.step
        if (probability := -np.expm1(-hazard)) > _MAX_STEP_PROBABILITY:
            warn(
                f"A logit's random effect multiplies the odds, but a simulated person's multiplies "
                f"the rate, which differs where the chance in one step is as high as "
                f'{probability:.2f}. Use family = "cloglog" or "poisson", or a shorter `step`.'
            )

    def _prediction_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`frame` coded as the histories were: its clocks in bands, its categories as text."""
        columns: dict[str, Any] = {}
        for plan in self.setting.plans.values():
            text = [
                name
                for name, levels in plan.levels.items()
                if levels.dtype == object and name in frame
            ]
            columns |= {name: frame[name].astype(str) for name in text}
            for clock in plan.clocks:
                edges = plan.grid.years.get(clock)
                if edges is None:
                    columns[clock] = 0
                elif clock in frame:
                    columns |= _banded(clock, edges, frame[clock].to_numpy(float))
        return frame.assign(**columns)


def _banded(clock: str, edges: Sequence[float], values: np.ndarray) -> dict[str, np.ndarray]:
    """The band that holds each value. Beyond the edges, bands continue as wide as the outermost."""
    band = np.clip(np.searchsorted(edges, values, "right") - 1, 0, len(edges) - 2)
    columns, width = band_columns(clock, edges, band), np.diff(edges)[band]
    beyond = np.floor((values - columns[clock]) / width) * width
    return {name: column + beyond for name, column in columns.items()}
