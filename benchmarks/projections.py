"""Projection studies brought to the point at which micro starts."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from mimac.cluster.dask_runner import DaskRunner
from mimac.cluster.runner import Runner
from mimac.pipeline.progress import ProgressListener
from mimac.stages.project import assumptions, macro
from mimac.stages.protocol import Context, StageResult
from mimac.study.cluster import Cluster
from mimac.study.load import load_study
from mimac.study.simulation import Alignment, Simulation


def case(name: str) -> Path:
    """A reference study's file."""
    if not os.environ.get("MIMAC_CASES"):
        raise SystemExit("Set MIMAC_CASES to the folder of reference studies.")
    return Path(os.environ["MIMAC_CASES"]) / name / "study.toml"


class Prepared:
    """A study whose model is built and whose macro has run."""

    def __init__(self, study: Path, folder: Path) -> None:
        self.study, self.folder, self.runs = load_study(study), folder, 0
        self.upstream: dict[str, StageResult] = {}
        for stage in (assumptions, macro):
            self.upstream[stage.__name__.rpartition(".")[2]] = stage.run(self.context(1))

    def context(
        self,
        scale: float,
        runner: Runner | None = None,
        *,
        shard_size: int | None = None,
        alignment: Alignment | None = None,
    ) -> Context:
        """A stage's surroundings, with a new folder so that nothing is resumed."""
        self.runs += 1
        update: dict[str, Any] = {"simulation": Simulation(scale=scale, shard_size=shard_size)}
        study = self.study.model_copy(
            update=update | ({"alignment": alignment} if alignment else {})
        )
        context = Context(study, Runner(), str(self.folder / f"run-{self.runs}"), self.upstream)
        return replace(context, runner=runner) if runner else context


def person_years(result: StageResult, scale: float) -> float:
    """Simulated person-years, from the counts on 1 January by the trapezium rule."""
    totals = result.tables["population"].groupby("year")["count"].sum() * scale
    return float(totals.sum() - (totals.iloc[0] + totals.iloc[-1]) / 2)


@contextlib.contextmanager
def workers(count: int, folder: Path) -> Iterator[DaskRunner]:
    """A local cluster that is up."""
    runner = DaskRunner(Cluster(workers=count), ProgressListener(), str(folder))
    try:
        runner.expect_work(0)
        yield runner
    finally:
        runner.close()
