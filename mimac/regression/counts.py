"""Models of ready-made data: person-periods, or counts with their exposure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.core.parts import InProcess
from mimac.rates.grid import CLOCKS
from mimac.regression.blocks import Layout, PersonBlock
from mimac.regression.cells import RESPONSE, Response, Rows
from mimac.regression.fit import fit_equations
from mimac.regression.fitted import FittedModel
from mimac.study.formula import split_random
from mimac.study.keys import section_of
from mimac.study.regression import Equation, Fitting
from mimac.study.section import Labels


class _Counts(Equation):
    """An equation, with the columns that hold its events and exposure."""

    events: Labels = Field(default=[])
    exposure: str | None = None
    no_event: Any = None
    response: str | None = None
    weight: str | None = None


# Pickled models refer to the class by its private name.
CountEquation = _Counts


def fit_count_tables(processes: Mapping[str, Mapping[str, Any]], fitting: Fitting) -> FittedModel:
    """Fit the processes together. Each has its `data` and the keys of a `CountEquation`."""
    frames = {name: keys["data"] for name, keys in processes.items()}
    equations = {
        name: section_of(_Counts, {**keys, "data": None}) for name, keys in processes.items()
    }
    group = _grouping_column(list(equations.values()), fitting)
    read = [_read(name, frames[name], equation, group) for name, equation in equations.items()]
    responses, rows = zip(*read, strict=True)

    def blocks(layout: Layout, scale: float) -> InProcess:
        return InProcess([[PersonBlock(layout, _with_group_numbers(rows), scale=scale)]])

    return FittedModel(fit_equations(responses, [each.cells() for each in rows], fitting, blocks))


def _grouping_column(equations: Sequence[_Counts], fitting: Fitting) -> str | None:
    """The column to which the random effects belong."""
    groups = {split_random(each.random)[1] for each in equations if each.random}
    if len({each.weight is None for each in equations}) > 1 or len(groups) > 1:
        mend = "Give all processes weights or none, and the same column after `|`"
        raise InputError("The processes do not belong together", mend=mend, key="processes")
    if not groups and fitting.model_fields_set - {"max_iterations"}:
        raise InputError("`points` and `correlated` need `random`", mend="Leave them out")
    return groups.pop() if groups else None


def _read(name: str, data: Any, options: _Counts, group: str | None) -> tuple[Response, Rows]:
    if not isinstance(data, pd.DataFrame):
        raise InputError("There are no data", mend="Pass a pandas DataFrame", key="data")
    if options.family == "cox":
        raise InputError("Cox regression needs histories", mend="Use fit_model", key="family")
    normal = options.family == "normal"
    if normal == bool(options.events or options.exposure) or normal != bool(options.response):
        mend = 'Name `events`, or with family = "normal" only `response`'
        raise InputError("It is not clear what the model explains", mend=mend, key="events")
    frame = _covariates(data, options)
    outcomes: tuple[str, ...]
    if normal:
        frame[RESPONSE] = _numbers(data, str(options.response), signed=True)
        outcomes, events = (str(options.response),), np.zeros((len(data), 1))
    else:
        outcomes, events = _events(data, options)
    size = np.ones(len(data)) if options.exposure is None else _numbers(data, options.exposure)
    if options.family not in ("poisson", "normal"):
        mend = "Name the column of trials as `exposure`"
        _refuse(events.sum(axis=1) > size * (1 + 1e-12), "There are more events than trials", mend)
    person = _column(data, group).to_numpy() if group else np.zeros(len(data), np.uint64)
    weight = None if options.weight is None else _numbers(data, options.weight)
    rows = Rows(frame, np.column_stack([size, events]), person, weight)
    return Response(name, options, outcomes), rows


def _with_group_numbers(rows: Sequence[Rows]) -> list[Rows]:
    """The same rows, with their groups as numbers that agree between the processes."""
    ends = np.cumsum([len(each.person) for each in rows])[:-1]
    keys = pd.factorize(np.concatenate([each.person for each in rows]))[0].astype(np.uint64)
    numbers = np.split(keys, ends)
    return [replace(each, person=group) for each, group in zip(rows, numbers, strict=True)]


def _covariates(data: pd.DataFrame, options: _Counts) -> pd.DataFrame:
    names = list(options.columns)
    names += [f"{name}_mid" for name in names if name in CLOCKS and f"{name}_mid" in data]
    frame = pd.DataFrame(index=range(len(data)))
    for name in dict.fromkeys(names):
        column = _column(data, name).reset_index(drop=True)
        if pd.api.types.is_numeric_dtype(column):
            whole = pd.api.types.is_integer_dtype(column) or pd.api.types.is_bool_dtype(column)
            frame[name] = column.to_numpy(np.int64 if whole else np.float64)
        else:
            frame[name] = column.astype("category")
    middle = f"{options.clock}_mid"
    if options.curve and middle not in frame:
        edges = np.unique(_numbers(data, options.clock))
        if len(edges) < 2 or (np.diff(edges) != 1).any():
            problem = f"The {options.clock} bands are not single years, so their widths are unknown"
            raise InputError(problem, mend=f"Add a column {middle} with each band's middle")
        frame[middle] = frame[options.clock] + 0.5
    return frame


def _events(data: pd.DataFrame, options: _Counts) -> tuple[tuple[str, ...], Floats]:
    several = len(options.events) > 1 or options.no_event is not None
    if several != (options.family == "multinomial") or not options.events:
        mend = 'Name one column of counts; for "multinomial" several, or one with `no_event`'
        raise InputError("`events` does not suit the family", mend=mend, key="events")
    if options.no_event is None:
        counts = [_numbers(data, name) for name in options.events]
        return tuple(options.events), np.column_stack(counts)
    results = pd.get_dummies(_column(data, options.events[0]), dtype=float)
    if options.no_event not in results or len(options.events) > 1:
        values = ", ".join(map(repr, results.columns[:9]))
        mend = f"Name one column, and one of its values: {values}"
        raise InputError(f"No row has the outcome {options.no_event!r}", mend=mend, key="no_event")
    results = results.drop(columns=options.no_event)
    return tuple(map(str, results.columns)), results.to_numpy()


def _column(data: pd.DataFrame, name: str) -> pd.Series:
    if name not in data:
        mend = f"The columns are {', '.join(map(str, data.columns))}"
        raise InputError(f"The data have no column {name!r}", mend=mend)
    _refuse(data[name].isna().to_numpy(), f"{name!r} is missing", "Drop or fill those rows")
    return data[name]


def _numbers(data: pd.DataFrame, name: str, *, signed: bool = False) -> Floats:
    values = pd.to_numeric(_column(data, name), errors="coerce").to_numpy(np.float64)
    kind = "a finite number" if signed else "a number of zero or more"
    _refuse(~np.isfinite(values) | (values < 0) & (not signed), f"{name!r} is not {kind}", "Fix it")
    return values


def _refuse(bad: np.ndarray, problem: str, mend: str) -> None:
    if bad.any():
        problem += f" in {bad.sum():,} of {len(bad):,} rows, first at position {bad.argmax()}"
        raise InputError(problem, mend=mend)
