"""From a formula to a model matrix, the same for every partition and every prediction."""

import ast
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS, C, basis_spline, stateful_transform
from formulaic.transforms.contrasts import TreatmentContrasts

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.core.limits import CUBE_CELLS, require_within
from mimac.regression.smooths import Smooth, smooths
from mimac.study.formula import columns_of

MAX_COEFFICIENTS = 5_000


def _categories(values: Any, *, base: Any = None) -> Any:
    if base is None:
        return C(values)
    as_text = not pd.api.types.is_numeric_dtype(values)
    return C(values, TreatmentContrasts(base=str(base) if as_text else base))


@stateful_transform
def _b_spline(values: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
    return basis_spline(values, *arguments, extrapolation="na", _state=_state, **options)


@stateful_transform
def _natural_spline(values: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
    # Uncentred, its columns would add up to the intercept.
    return TRANSFORMS["cr"](values, *arguments, constraints="center", _state=_state, **options)


_FUNCTIONS = {
    "C": _categories,
    "bs": _b_spline,
    "cr": _natural_spline,
    "abs": np.abs,
    "sqrt": np.sqrt,
}


class Design:
    """A formula's columns, with the levels and knots that it found in `frame`."""

    def __init__(self, formula: str, frame: pd.DataFrame) -> None:
        self.formula, self.reads = formula, columns_of(formula)
        self.smooths: list[Smooth] = []
        with self._as_input_error():
            plain = self._extract_smooths(frame)
            seen = self._covariates(frame).apply(_without_unused)
            _refuse_too_many(plain, seen)
            self._spec = _specify(plain, seen, full_rank=True)
            states = self._spec.encoder_state
            factors = dict.fromkeys(factor for term in plain for factor in term.factors)
            categorical = [
                Term([factor])
                for factor in factors
                if states.get(factor.expr, [None])[0] is Factor.Kind.CATEGORICAL
            ]
            self._levels = _specify(categorical, seen, full_rank=False)
        self.names = list(self._spec.column_names)
        self.terms = {str(term): list(at) for term, at in self._spec.term_indices.items()}
        for smooth in self.smooths:
            count = smooth.centring.shape[1]
            self.terms[smooth.name] = list(range(len(self.names), len(self.names) + count))
            self.names += [f"{smooth.name}[{index + 1}]" for index in range(count)]
        if not self.names:
            mend = 'Write "1" for a constant'
            raise InputError(f"The formula {formula!r} has no terms", mend=mend)

    def matrix(self, frame: pd.DataFrame) -> Floats:
        """[row, column]. A row with a level that the fit never saw is NaN."""
        covariates = self._covariates(frame)
        with self._as_input_error():
            columns = [_evaluate(self._spec, covariates)]
            columns += [smooth.matrix(frame) for smooth in self.smooths]
            known = _evaluate(self._levels, covariates).sum(axis=1) == len(self._levels.formula)
        matrix = np.hstack(columns)
        matrix[~known] = np.nan
        return matrix

    def checked_matrix(self, frame: pd.DataFrame) -> Floats:
        """The matrix of the data to be fitted, in which every entry is finite."""
        _require_matrix_fits(len(frame), len(self.names))
        matrix = self.matrix(frame)
        for name, column in zip(self.names, matrix.T, strict=True):
            if not np.isfinite(column).all():
                mend = "Keep it finite: a band's lower edge may be 0, where its `_mid` is not"
                raise InputError(f"The term {name} is not a finite number everywhere", mend=mend)
        return matrix

    def _covariates(self, frame: pd.DataFrame) -> pd.DataFrame:
        for name in self.reads:
            if name not in frame:
                mend = f"The columns are {', '.join(map(str, frame.columns))}"
                raise InputError(f"The formula reads {name!r}, which is no column", mend=mend)
        return frame[list(self.reads)].reset_index(drop=True)

    def _extract_smooths(self, frame: pd.DataFrame) -> list[Term]:
        plain = []
        for term in Formula(self.formula):
            code = [f.expr for f in term.factors if f.eval_method is Factor.EvalMethod.PYTHON]
            # What will be evaluated is checked again, in case formulaic split it differently.
            for expression in code:
                columns_of(expression)
            if not any(re.search(r"\bs\(", expression) for expression in code):
                plain.append(term)
            elif len(term.factors) == 1:
                self.smooths += _read_smooth(code[0], frame)
            else:
                raise ValueError("s() stands alone; write s(age, by=sex) for a spline per group")
        return plain

    @contextmanager
    def _as_input_error(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                # Unseen levels and infinities are found and reported by the callers.
                warnings.simplefilter("ignore")
                yield
        except (FormulaicError, ValueError, TypeError, KeyError, SyntaxError) as error:
            problem = f"The formula {self.formula!r} cannot be used: {str(error).splitlines()[0]}"
            raise InputError(problem, mend="Fix the formula") from None


def _read_smooth(code: str, frame: pd.DataFrame) -> list[Smooth]:
    quoted = re.findall("`([^`]+)`", code)
    call = ast.parse(re.sub("`([^`]+)`", lambda name: repr(name[1]), code), mode="eval").body

    def argument(node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return node.id
        if isinstance(node, ast.Constant) and (isinstance(node.value, int) or node.value in quoted):
            return node.value
        raise ValueError("s() takes plain columns")

    if not (isinstance(call, ast.Call) and argument(call.func) == "s"):
        raise ValueError("s() cannot be part of another expression")
    options = {str(option.arg): argument(option.value) for option in call.keywords}
    return smooths(code, frame, *map(argument, call.args), **options)


def _without_unused(column: pd.Series) -> pd.Series:
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return column.cat.remove_unused_categories() if categorical else column


def _refuse_too_many(terms: list[Term], frame: pd.DataFrame) -> None:
    def width(factor: Factor) -> int:
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            numeric = pd.api.types.is_numeric_dtype(frame[factor.expr])
            return 1 if numeric else frame[factor.expr].nunique()
        match = re.fullmatch(r"C\(`?([^`,()]+)`?(,.*)?\)", factor.expr)
        return frame[match[1]].nunique() if match and match[1] in frame else 1

    count = sum(int(np.prod([float(width(factor)) for factor in term.factors])) for term in terms)
    mend = "Use s() or wider bands in place of C(), or fewer interactions"
    require_within(count, MAX_COEFFICIENTS, "coefficients", mend=mend)
    _require_matrix_fits(len(frame), count)


def _require_matrix_fits(rows: int, columns: int) -> None:
    mend = "Round the continuous covariates, or use wider bands or fewer terms"
    require_within(rows * columns, CUBE_CELLS, "cells times terms", mend=mend)


def _specify(terms: list[Term], frame: pd.DataFrame, *, full_rank: bool) -> Any:
    spec = ModelSpec(
        formula=Formula(terms), output="numpy", na_action="ignore", ensure_full_rank=full_rank
    )
    return spec.get_model_matrix(frame, context=_FUNCTIONS).model_spec


def _evaluate(spec: Any, frame: pd.DataFrame) -> Floats:
    if not len(spec.column_names):
        return np.empty((len(frame), 0))
    return np.asarray(spec.get_model_matrix(frame, context=_FUNCTIONS), dtype=np.float64)
