"""The report's small tables: data quality, alignment's shortfalls, and provenance."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mimac.report.chart import NothingToDraw, number
from mimac.report.charts.projection import one_scenario
from mimac.report.view import View, named, strata
from mimac.store.registry import TABLES
from mimac.store.results import Results

_ROWS = 40
_FATES = {
    "removed_by_repair": "removed by a repair",
    "outside_observation": "outside the time of observation",
    "self_move": "a move to the same state",
    "same_person": "of a person with a faulty row",
}
_TALLY = {
    "events_not_counted": "Events outside the bands or the window",
    "episodes_of_unknown_duration": "Episodes of unknown duration",
    "episodes_without_attribute": "Episodes that lack an attribute",
}


@dataclass(frozen=True)
class Listing:
    """A table for reading. Its last `figures` columns are numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    figures: int = 0
    caption: str = ""


def _listing(
    title: str,
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    figures: int,
    caption: str = "",
) -> Listing:
    listed = list(rows)
    if not listed:
        raise NothingToDraw("there are no rows")
    more = f" Only the first {_ROWS} of {len(listed):,} rows." if len(listed) > _ROWS else ""
    return Listing(title, header, listed[:_ROWS], figures, caption + more)


def _count(value: Any) -> str:
    return "suppressed" if pd.isna(value) else f"{value:,.0f}"


def _accounts(what: str, account: dict[str, Any]) -> list[tuple[str, str]]:
    aside = [
        (f"{what} set aside: {_FATES.get(why, why.replace('_', ' '))}", _count(count))
        for why, count in account.get("set_aside", {}).items()
    ]
    return [(f"{what} {key}", _count(account[key])) for key in ("read", "used")] + aside


def data_quality(view: View) -> Listing:
    """What was read, used and set aside."""
    assert view.results is not None
    facts, rows = view.results.facts, []
    if histories := facts.get("histories"):
        rows += [("Persons", _count(histories["persons"]))]
        rows += _accounts("Rows", histories["rows"]) + _accounts("Events", histories["events"])
    tallied = facts.get("rates", {})
    rows += [(text, _count(tallied[key])) for key, text in _TALLY.items() if tallied.get(key)]
    for key, account in facts.get("assumptions", {}).get("people", {}).items():
        rows += [
            (f"{key.replace('_', ' ').capitalize()}: {name.replace('_', ' ')}", _count(count))
            for name, count in account.items()
            if name.startswith("rows_") and count
        ]
    return _listing("What was read, and what was set aside", ("", "Number"), rows, 1)


def faults(view: View) -> Listing:
    """The faulty rows, by kind."""
    sizes = view.table("faulty_rows").groupby(["fault", "action"]).size()
    rows = [
        (kind.replace("_", " "), action, _count(size)) for (kind, action), size in sizes.items()
    ]
    caption = "tables/faulty_rows.csv lists each row."
    return _listing("Faulty rows", ("Fault", "Action", "Rows"), rows, 1, caption)


def _between(row: dict[str, Any], name: str) -> str:
    ends = [number(row[f"{name}_{end}"]) for end in ("lower", "upper")]
    return number(row[name]) + ("" if ends == ["–", "–"] else f" ({ends[0]} to {ends[1]})")


def medians(view: View) -> Listing:
    """Each survival curve's median and restricted mean."""
    frame = view.table("kaplan_meier_summary")
    rows = [
        (
            named(key) or "Everyone",
            _count(row["events"]),
            *(_between(row, n) for n in ("median", "restricted_mean")),
        )
        for key, part in view.groups(frame, strata("kaplan_meier_summary", frame))
        for row in part.to_dict("records")
    ]
    header = ("Curve", "Events", "Median (years)", "Restricted mean (years)")
    return _listing("Medians and means", header, rows, 3, f"With {view.level('kaplan_meier')}.")


def shortfalls(view: View) -> Listing:
    """The cells that missed their targets, by event and reason."""
    frame, scenario = one_scenario(view.table("shortfalls"))
    rows = [
        (
            *map(str, key.values()),
            *map(_count, (len(part), part["shortfall"].abs().max(), part["shortfall"].sum())),
        )
        for key, part in view.groups(frame, ["event", "reason"])
    ]
    header = ("Event", "Reason", "Cells", "Largest miss", "Net shortfall")
    caption = f"In simulated persons; tables/shortfalls.csv lists each cell.{scenario}"
    return _listing("Cells that missed their targets", header, rows, 3, caption)


def cautions(results: Results) -> list[str]:
    """The run's warnings, and what `[publication]` took out."""
    lines, publication = results.warnings, results.manifest.get("publication")
    if publication:
        withheld = ", ".join(publication["withheld"])
        lines.append(
            f"Observed counts below {publication['min_count']} are suppressed, with the figures "
            "that would give them away, so tables and figures have gaps."
            + (f" These tables are withheld: {withheld}." if withheld else "")
        )
    return lines


def meaning(table: str) -> str:
    """What a table holds."""
    return TABLES[table].meaning.replace("`", "") if table in TABLES else ""


def file_name(url: str) -> str:
    """A file without its folders, which say more about a machine than a reader needs."""
    return url.replace("\\", "/").rstrip("/").rpartition("/")[2]


def study_text(results: Results) -> str:
    """The study as it ran, a section a line, without the inputs' folders or the cluster."""

    def local(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: local(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return [local(item, key) for item in value]
        return file_name(value) if key == "file" and isinstance(value, str) else value

    study = local(results.manifest["study"])
    return "\n".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}"
        for key, value in study.items()
        if key != "cluster" and value not in ({}, [])
    )


def provenance(results: Results) -> list[Listing]:
    """How the results were made, and what else the run's folder holds."""
    manifest = results.manifest
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    run = [
        ("Finished", str(manifest["finished"]).replace("T", " ").replace("+00:00", " UTC")),
        ("Seed", str(manifest["seed"])),
        ("Run key", manifest["key"]),
        ("Versions", versions),
    ]
    inputs = [(file_name(url), digest) for url, digest in manifest["inputs"].items()]
    stages = [
        (stage["title"] + (" (reused)" if stage["reused"] else ""), f"{stage['seconds']:,.1f}")
        for stage in manifest["stages"].values()
    ]
    tables = [
        (name, meaning(name).partition(". ")[0].rstrip("."), f"{table['rows']:,}")
        for name, table in manifest["tables"].items()
    ]
    return [
        Listing("The run", (), run),
        Listing("Inputs", ("File", "Hash of its content"), inputs),
        Listing("Stages", ("Stage", "Seconds"), stages, 1),
        Listing("Tables", ("Table", "Holds", "Rows"), tables, 1),
    ]
