"""The report's small tables: data quality, alignment's shortfalls, and provenance."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mimac.report.chart import NothingToDraw, format_number
from mimac.report.charts.projection_charts import first_scenario
from mimac.report.results_view import View, describe, strata
from mimac.store.registry import TABLES
from mimac.store.results import Results

_MAX_ROWS = 40
_SET_ASIDE_REASONS = {
    "removed_by_repair": "removed by a repair",
    "outside_observation": "outside the time of observation",
    "self_move": "a move to the same state",
    "same_person": "of a person with a faulty row",
}
_NOT_TALLIED = {
    "events_not_counted": "Events outside the bands or the window",
    "episodes_of_unknown_duration": "Episodes of unknown duration",
    "episodes_without_attribute": "Episodes that lack an attribute",
}


@dataclass(frozen=True)
class TextTable:
    """A table of text for the report. Its last `numeric_columns` columns are aligned as numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric_columns: int = 0
    caption: str = ""

    def truncated(self) -> TextTable:
        """The first rows, with a note if there are more. Raises `NothingToDraw` if it has none."""
        if not self.rows:
            raise NothingToDraw("there are no rows")
        note = f" Only the first {_MAX_ROWS} of {len(self.rows):,} rows."
        caption = self.caption + (note if len(self.rows) > _MAX_ROWS else "")
        return replace(self, rows=self.rows[:_MAX_ROWS], caption=caption)


def _count(value: Any) -> str:
    return "suppressed" if pd.isna(value) else f"{value:,.0f}"


def _read_and_used(unit: str, counts: dict[str, Any]) -> list[tuple[str, str]]:
    aside = [
        (f"{unit} set aside: {_SET_ASIDE_REASONS.get(why, why.replace('_', ' '))}", _count(count))
        for why, count in counts.get("set_aside", {}).items()
    ]
    return [(f"{unit} {key}", _count(counts[key])) for key in ("read", "used")] + aside


def data_quality(view: View) -> TextTable:
    """What was read, used and set aside."""
    assert view.results is not None
    facts, rows = view.results.facts, []
    if histories := facts.get("histories"):
        rows += [("Persons", _count(histories["persons"]))]
        rows += _read_and_used("Rows", histories["rows"])
        rows += _read_and_used("Events", histories["events"])
    tallied = facts.get("rates", {})
    rows += [(text, _count(tallied[key])) for key, text in _NOT_TALLIED.items() if tallied.get(key)]
    for key, counts in facts.get("assumptions", {}).get("people", {}).items():
        rows += [
            (f"{key.replace('_', ' ').capitalize()}: {name.replace('_', ' ')}", _count(count))
            for name, count in counts.items()
            if name.startswith("rows_") and count
        ]
    return TextTable("What was read, and what was set aside", ("", "Number"), rows, 1).truncated()


def faults(view: View) -> TextTable:
    """The faulty rows, by kind."""
    sizes = view.table("faulty_rows").groupby(["fault", "action"]).size()
    rows = [
        (kind.replace("_", " "), action, _count(size)) for (kind, action), size in sizes.items()
    ]
    caption = "tables/faulty_rows.csv lists each row."
    return TextTable("Faulty rows", ("Fault", "Action", "Rows"), rows, 1, caption).truncated()


def _with_interval(row: dict[str, Any], name: str) -> str:
    ends = [format_number(row[f"{name}_{end}"]) for end in ("lower", "upper")]
    return format_number(row[name]) + ("" if ends == ["–", "–"] else f" ({ends[0]} to {ends[1]})")


def medians(view: View) -> TextTable:
    """Each survival curve's median and restricted mean."""
    frame = view.table("kaplan_meier_summary")
    rows = [
        (
            describe(key) or "Everyone",
            _count(row["events"]),
            *(_with_interval(row, n) for n in ("median", "restricted_mean")),
        )
        for key, part in view.groups(frame, strata("kaplan_meier_summary", frame))
        for row in part.to_dict("records")
    ]
    header = ("Curve", "Events", "Median (years)", "Restricted mean (years)")
    caption = f"With {view.level('kaplan_meier')}."
    return TextTable("Medians and means", header, rows, 3, caption).truncated()


def shortfalls(view: View) -> TextTable:
    """The cells that missed their targets, by event and reason."""
    frame, scenario = first_scenario(view.table("shortfalls"))
    rows = [
        (
            *map(str, key.values()),
            *map(_count, (len(part), part["shortfall"].abs().max(), part["shortfall"].sum())),
        )
        for key, part in view.groups(frame, ["event", "reason"])
    ]
    header = ("Event", "Reason", "Cells", "Largest miss", "Net shortfall")
    caption = f"In simulated persons; tables/shortfalls.csv lists each cell.{scenario}"
    return TextTable("Cells that missed their targets", header, rows, 3, caption).truncated()


def warning_lines(results: Results) -> list[str]:
    """The run's warnings, and what `[publication]` suppressed."""
    lines, publication = results.warnings, results.manifest.get("publication")
    if publication:
        withheld = ", ".join(publication["withheld"])
        lines.append(
            f"Observed counts below {publication['min_count']} are suppressed, with the figures "
            "that would give them away, so tables and figures have gaps."
            + (f" These tables are withheld: {withheld}." if withheld else "")
        )
    return lines


def describe_table(table: str) -> str:
    """What a table holds."""
    return TABLES[table].meaning.replace("`", "") if table in TABLES else ""


def _file_name(url: str) -> str:
    """A file's name without its folders, which would disclose the layout of the machine."""
    return url.replace("\\", "/").rstrip("/").rpartition("/")[2]


def study_text(results: Results) -> str:
    """The study as it ran, one section per line, without the inputs' folders or the cluster."""

    def without_folders(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: without_folders(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return [without_folders(item, key) for item in value]
        return _file_name(value) if key == "file" and isinstance(value, str) else value

    study = without_folders(results.manifest["study"])
    return "\n".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}"
        for key, value in study.items()
        if key != "cluster" and value not in ({}, [])
    )


def provenance(results: Results) -> list[TextTable]:
    """How the results were made, and what else the run's folder holds."""
    manifest = results.manifest
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    run = [
        ("Finished", str(manifest["finished"]).replace("T", " ").replace("+00:00", " UTC")),
        ("Seed", str(manifest["seed"])),
        ("Run key", manifest["key"]),
        ("Versions", versions),
    ]
    inputs = [(_file_name(url), digest) for url, digest in manifest["inputs"].items()]
    stages = [
        (stage["title"] + (" (reused)" if stage["reused"] else ""), f"{stage['seconds']:,.1f}")
        for stage in manifest["stages"].values()
    ]
    tables = [
        (name, describe_table(name).partition(". ")[0].rstrip("."), f"{table['rows']:,}")
        for name, table in manifest["tables"].items()
    ]
    return [
        TextTable("The run", (), run),
        TextTable("Inputs", ("File", "Hash of its content"), inputs),
        TextTable("Stages", ("Stage", "Seconds"), stages, 1),
        TextTable("Tables", ("Table", "Holds", "Rows"), tables, 1),
    ]
