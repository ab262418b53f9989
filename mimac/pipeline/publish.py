"""Gather the stages' results, and publish them with their report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mimac.core import files
from mimac.core.sentences import render_sentence
from mimac.pipeline.progress import StageReport
from mimac.pipeline.reuse import FinishedStage
from mimac.report.disclosure import suppress, suppress_facts
from mimac.report.html_report import render
from mimac.store.csv_tables import join_tables
from mimac.store.cubes import write_cubes
from mimac.store.manifest import CUBES, REPORT, Manifest, to_json_types
from mimac.store.results import Results
from mimac.store.run_folder import RunFolder
from mimac.study.schema import Study


def write_results(
    folder: RunFolder,
    study: Study,
    finished: Mapping[str, FinishedStage],
    provenance: Manifest,
    *,
    report: bool = True,
) -> Manifest:
    """Write everything to the staging folder, and return the manifest that describes it."""
    results = [stage.result for stage in finished.values()]
    parts: dict[str, list[Any]] = {}
    for result in results:
        for name, table in result.tables.items():
            parts.setdefault(name, []).append(table)
    tables = {name: join_tables(frames) for name, frames in parts.items()}
    cubes = {name: cube for result in results for name, cube in result.cubes.items()}
    if study.publication is not None:
        tables, cubes = suppress(tables, cubes, study.publication, study=study)
        withheld = [name for name in parts if name not in tables]
        provenance = provenance | {
            "publication": {"min_count": study.publication.min_count, "withheld": withheld},
        }

    write_cubes(f"{folder.staging}/{CUBES}", cubes)
    for result in results:
        folder.stage_files(result.files)
    manifest = {
        **provenance,
        "tables": folder.stage_tables(tables),
        "cubes": {name: dict(cube.sizes) for name, cube in cubes.items()},
        "files": folder.staged_paths(),
    }
    if report:
        # The report reads the staged results as a user would, and is published with them.
        manifest["files"].append(REPORT)
        page = render(Results(folder.staging, manifest, staged=True))
        files.write_bytes(f"{folder.staging}/{REPORT}", page.encode())
    return manifest


def stage_report(finished: FinishedStage, study: Study) -> StageReport:
    """A finished stage's sentences as they may be shown: in logs, dashboards and the manifest."""
    min_count = study.publication.min_count if study.publication else None

    def shown(sentences: list[str]) -> list[str]:
        return list(filter(None, (render_sentence(text, min_count) for text in sentences)))

    summary, warnings = shown(finished.result.summary), shown(finished.warnings)
    # Two warnings may differ only in what was withheld.
    return StageReport(summary, list(dict.fromkeys(warnings)), finished.seconds, finished.reused)


def stage_facts(name: str, finished: FinishedStage, study: Study) -> dict[str, Any]:
    """A finished stage's facts as they may be published."""
    facts = to_json_types(finished.result.facts)
    return suppress_facts(name, facts, study.publication.min_count) if study.publication else facts
