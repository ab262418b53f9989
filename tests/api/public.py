"""The public functions by name, and the keywords that the first release took."""

import inspect
import re
from pathlib import Path

import mimac
from mimac.regression.rates import HistoryModel

_exported = {name: getattr(mimac, name) for name in mimac.__all__}
FUNCTIONS = {name: value for name, value in _exported.items() if inspect.isfunction(value)}
FUNCTIONS |= {f"plot.{name}": getattr(mimac.plot, name) for name in mimac.plot.__all__}
METHODS = {
    f"model.{name}": getattr(HistoryModel, name)
    for name in ("predict", "wald_test", "likelihood_ratio_test", "rates")
}

_released = Path(__file__).with_name("released_keywords.txt").read_text(encoding="utf-8")
RELEASED_KEYWORDS = {
    name: keywords.split()
    for name, keywords in re.findall(r"^([\w.]+):(.*(?:\n .*)*)", _released, re.M)
}
