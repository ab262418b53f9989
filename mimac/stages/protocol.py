"""What a stage is given, and what it returns.

A stage is a module with `run(context) -> StageResult`. It may also have `check(context)`, which
refuses bad input before any work, and `cost(context)`, which estimates seconds and bytes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from mimac.cluster.runner import Runner
    from mimac.study.schema import Study

T = TypeVar("T")
Product = TypeVar("Product", covariant=True)


@dataclass
class StageResult(Generic[Product]):
    """A stage's results. The store writes them; the stage does not."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tidy and sorted, by registered name. Stages' tables of one name are joined in order."""
    cubes: dict[str, xr.Dataset] = field(default_factory=dict)
    """By their group in `results.zarr`."""
    files: dict[str, str] = field(default_factory=dict)
    """Files or folders to publish: the path in the run's folder, and the URL that holds them."""
    facts: dict[str, Any] = field(default_factory=dict)
    """JSON for the manifest."""
    summary: list[str] = field(default_factory=list)
    """The main figures in words. One that quotes observed persons must be a `Sentence`."""
    product: Product | None = None
    """What later stages need. Each stage's has a class of its own, by which they ask for it."""


@dataclass(frozen=True)
class Context:
    """What a stage works with."""

    study: Study
    runner: Runner
    folder: str
    """A path or URL of this stage's own, which workers can reach. It outlives a killed run."""
    upstream: Mapping[str, StageResult[object]]
    """The results of the stages that it needs, where they ran."""
    reads_all_rows: bool = False
    """True under `mimac check`. Otherwise `check` leaves long reads to `run`."""
    checked: list[object] = field(default_factory=list)
    """What earlier stages' checks have built, so that later ones need not build it again."""

    def product(self, kind: type[T]) -> T:
        """The product of the earlier stage that makes this class."""
        for result in self.upstream.values():
            if isinstance(result.product, kind):
                return result.product
        raise LookupError(f"No stage among this one's `needs` has made {kind.__name__}")

    def cached(self, kind: type[T]) -> T | None:
        """What an earlier check kept of this class, if anything."""
        return next((value for value in self.checked if isinstance(value, kind)), None)

    def cache(self, value: T) -> T:
        """Keep a value for later checks."""
        self.checked.append(value)
        return value


def required(section: T | None) -> T:
    """A section that the study must have, since it turned this stage on."""
    assert section is not None
    return section
