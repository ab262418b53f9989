"""Gather the stages' results, and publish them with their report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mimac.core import files
from mimac.report.html import render
from mimac.stages.reuse import Finished
from mimac.store.cubes import write_cubes
from mimac.store.folder import RunFolder
from mimac.store.manifest import CUBES, REPORT, Manifest
from mimac.store.results import Results
from mimac.store.tables import join_tables
from mimac.study.schema import Study


def stage_results(
    folder: RunFolder, study: Study, finished: Mapping[str, Finished], provenance: Manifest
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


def as_told(name: str, finished: Finished, study: Study) -> Finished:
    """A finished stage for logs and dashboards, with the sentences that the manifest will have."""
    if study.publication is None:
        return finished
    from mimac.report.disclosure import suppress_stages

    told = {"summary": finished.result.summary, "warnings": finished.warnings, "facts": {}}
    safe = suppress_stages({name: told}, study.publication)[name]
    result = replace(finished.result, summary=safe["summary"])
    return replace(finished, result=result, warnings=safe["warnings"])
