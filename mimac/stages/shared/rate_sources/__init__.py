"""Where rates come from, one module a source. Each meets the protocol `RateSource`.

A new source is a new module here, listed in `SOURCES`.
"""

from typing import Any

from mimac.stages.protocol import Context
from mimac.stages.shared.rate_sources.estimate import EstimateSource
from mimac.stages.shared.rate_sources.model import ModelSource
from mimac.stages.shared.rate_sources.number import NumberSource
from mimac.stages.shared.rate_sources.panel import PanelSource
from mimac.stages.shared.rate_sources.protocol import RateSource
from mimac.stages.shared.rate_sources.table import TableSource

SOURCES: tuple[type[RateSource[Any]], ...] = (
    NumberSource,
    TableSource,
    EstimateSource,
    ModelSource,
    PanelSource,
)


def rate_source(context: Context, setting: object, key: str) -> RateSource[Any]:
    """The source for what the study says under `key`."""
    (kind,) = (kind for kind in SOURCES if kind.accepts(setting))
    return kind(context, setting, key)
