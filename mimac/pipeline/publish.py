"""Gather the stages' results, and publish them with their report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mimac.core import files
from mimac.pipeline.progress import StageReport
from mimac.pipeline.reuse import FinishedStage
from mimac.report.html import render
from mimac.store.cubes import write_cubes
from mimac.store.folder import RunFolder
from mimac.store.manifest import CUBES, REPORT, Manifest
from mimac.store.results import Results
from mimac.store.tables import join_tables
from mimac.study.schema import Study


def stage_results(
    folder: RunFolder, study: Study, finished: Mapping[str, FinishedStage], provenance: Manifest
) -> Manifest:
    """Write everything to the folder's staging, and give the manifest that describes it."""
    results = [stage.result for stage in finished.values()]
    parts: dict[str, list[Any]] = {}
    for result in results:
        for name, table in result.tables.items():
            parts.setdefault(name, []).append(table)
    tables = {name: join_tables(frames) for name, frames in parts.items()}
    cubes = {name: cube for result in results for name, cube in result.cubes.items()}
    if study.publication is not None:
        from mimac.report.disclosure import suppress, suppress_stages

        tables, cubes = suppress(tables, cubes, study.publication, study=study)
        withheld = [name for name in parts if name not in tables]
        provenance = provenance | {
            "stages": suppress_stages(provenance["stages"], study.publication),
            "publication": {"min_count": study.publication.min_count, "withheld": withheld},
        }

    write_cubes(f"{folder.staging}/{CUBES}", cubes)
    for result in results:
        folder.stage_files(result.files)
    manifest = {
        **provenance,
        "tables": folder.stage_tables(tables),
        "cubes": {name: dict(cube.sizes) for name, cube in cubes.items()},
        "files": [*folder.staged_paths(), REPORT],
    }
    # The report reads the results as any reader would. It is staged before they count as whole.
    report = render(Results(folder.staging, manifest, staged=True))
    files.write_bytes(f"{folder.staging}/{REPORT}", report.encode())
    return manifest


def stage_report(name: str, finished: FinishedStage, study: Study) -> StageReport:
    """A finished stage for logs and dashboards, with the sentences that the manifest will have."""
    shown = {"summary": finished.result.summary, "warnings": finished.warnings, "facts": {}}
    if study.publication is not None:
        from mimac.report.disclosure import suppress_stages

        shown = suppress_stages({name: shown}, study.publication)[name]
    return StageReport(
        list(shown["summary"]), list(shown["warnings"]), finished.seconds, finished.reused
    )
