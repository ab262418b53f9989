"""The rates of a fitted rate model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import xarray as xr

from mimac.core.draws import stream
from mimac.core.errors import InputError
from mimac.rates.grid import band_coordinate, indices_of
from mimac.stages.shared.rate_sources.earlier_stage import EarlierStageSource, RateStructure
from mimac.study.rate_reference import RateReference

if TYPE_CHECKING:
    from mimac.regression.rates import HistoryModel

_ALL_AGES = (0, 150)


@dataclass(frozen=True)
class FittedModels:
    """The product of the stage `models`."""

    by_name: dict[str, HistoryModel]


class ModelSource(EarlierStageSource):
    """`rates = { model = "NAME" }`. With frailty, the cube's `attrs["frailty"]` describes it."""

    @staticmethod
    def accepts(setting: object) -> bool:
        return isinstance(setting, RateReference) and setting.model is not None

    def structure(self) -> RateStructure:
        models, name = self.context.study.models, str(self.setting.model)
        indices_of(list(models), [name], f"{self.key}.model")
        if process := models[name].parts.get(self.setting.process or ""):
            return RateStructure(process.variable, has_frailty=bool(process.random))
        return RateStructure()

    def all_rates(self, averaged: bool) -> xr.Dataset:
        name, model, moves = self._named()
        with errors_in_model(name):
            cube = model.rates(averaged=averaged, **moves)
            frailty = None if averaged else model.frailty(**moves)
        attrs = cube.attrs | ({"frailty": {"model": name, **frailty}} if frailty else {})
        return _with_age(cube["rate"]).assign_attrs(attrs).to_dataset().assign_attrs(attrs)

    def all_draws(self, replicates: int, averaged: bool) -> xr.DataArray:
        name, model, moves = self._named()
        # All of one model's rates share their draws of the coefficients.
        seed = int(stream(self.context.study.seed, "model", name))
        with errors_in_model(name):
            cube = model.rates(averaged=averaged, bootstrap=replicates, seed=seed, **moves)
        return _with_age(cube["draws"]).rename("rate")

    def _named(self) -> tuple[str, HistoryModel, dict[str, Any]]:
        name = str(self.setting.model)
        moves = self.setting.model_dump(include={"process", "origin", "destination"})
        return name, self.context.product(FittedModels).by_name[name], moves


def _with_age(rate: xr.DataArray) -> xr.DataArray:
    if "age" in rate.dims:
        return rate
    place = rate.ndim - 2 - ("duration" in rate.dims)
    return rate.expand_dims("age", place).assign_coords(age=band_coordinate("age", _ALL_AGES))


@contextmanager
def errors_in_model(name: str) -> Iterator[None]:
    """Put the key of any input error under `models.NAME`."""
    try:
        yield
    except InputError as error:
        key = ".".join(filter(None, ("models", name, error.key)))
        raise InputError(
            error.problem, mend=error.mend, file=error.file, row=error.row, key=key
        ) from None
