"""What a stage is given, and what it hands back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from mimac.cluster.runner import Runner
    from mimac.study.schema import Study


@dataclass
class StageResult:
    """A stage's results. The store writes them; the stage does not."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tidy and sorted, by registered name. Stages' tables of one name are joined in order."""
    cubes: dict[str, xr.Dataset] = field(default_factory=dict)
    """By their group in `results.zarr`."""
    files: dict[str, str] = field(default_factory=dict)
    """Files or folders to publish: the path in the run's folder, and the URL they lie at."""
    facts: dict[str, Any] = field(default_factory=dict)
    """JSON for the manifest."""
    summary: list[str] = field(default_factory=list)
    """A sentence or two with the main figures."""
    product: Any = None
    """What later stages need. It is cached for this version of mimac only."""


@dataclass(frozen=True)
class Context:
    """A stage's surroundings."""

    study: Study
    runner: Runner
    folder: str
    """A path or URL of this stage's own, which workers can reach. It outlives a killed run."""
    upstream: Mapping[str, StageResult]
    """The results of the stages that it needs, where they ran."""
    thorough: bool = False
    """True under `mimac check`. Otherwise `check` leaves long reads to `run`."""
    checked: dict[str, Any] = field(default_factory=dict)
    """What earlier stages' checks have built, by stage, so that later ones need not."""
