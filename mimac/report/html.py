"""The report: one page that needs no network and runs no script."""

from __future__ import annotations

import base64
import re
from dataclasses import dataclass, field
from functools import partial

import jinja2
from markupsafe import Markup, escape

from mimac.report import canvas, listings
from mimac.report.chart import Chart, printable
from mimac.report.figures import FALLING_BACK, LEADING, attempt
from mimac.report.listings import Listing
from mimac.report.outline import HEADLINES, SOURCES, TOPICS, Part
from mimac.report.view import View
from mimac.store.results import Results

PICTURE_BYTES = 9_000_000
_LEADING_FIGURES = 2


@dataclass(frozen=True)
class _Drawn:
    """A chart, with each panel as base64 SVG."""

    chart: Chart
    pictures: list[str]


@dataclass
class _Page:
    """Makes each part once, and keeps count of what failed and of the room left."""

    view: View
    room: int
    made: set[Part] = field(default_factory=set)
    failed: list[str] = field(default_factory=list)
    too_large: list[str] = field(default_factory=list)

    def show(self, part: Part) -> _Drawn | Listing | None:
        if part in self.made:
            return None
        self.made.add(part)
        return attempt(partial(self._make, part), part.__name__, self.failed)

    def _make(self, part: Part) -> _Drawn | Listing | None:
        chart = part(self.view)
        if isinstance(chart, Listing):
            return chart
        pictures = [base64.b64encode(canvas.svg(panel)).decode() for panel in chart.panels]
        size = sum(map(len, pictures))
        if size > self.room:
            self.too_large.append(part.__name__)
            return None
        self.room -= size
        return _Drawn(chart, pictures)


def _sentences(results: Results) -> tuple[list[str], dict[str, list[str]]]:
    """The sentences that lead, and each stage's others."""
    rest = {name: stage["summary"] for name, stage in results.manifest["stages"].items()}
    leading = [next((name for name in names if rest.get(name)), "") for names in HEADLINES]
    names = [name for name in leading if name] or list(rest)
    return [line for name in names for line in rest.pop(name)], rest


def _sources(results: Results) -> list[str]:
    """What the run's kinds of projection are, for a reader who has not met them."""
    stages = results.manifest["stages"]
    return [words for stage, words in SOURCES.items() if stages.get(stage, {}).get("summary")]


def _prose(line: str) -> Markup:
    """A sentence as text, with its `keys` set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(printable(line)))))


def render(results: Results) -> str:
    """The page's HTML."""
    page = _Page(View(results), PICTURE_BYTES)
    headlines, sentences = _sentences(results)
    leading: list[_Drawn | Listing] = []
    for figure in LEADING + FALLING_BACK:
        room = _LEADING_FIGURES if figure in LEADING else 1
        if len(leading) < room and (shown := page.show(figure)):
            leading.append(shown)
    sections = [
        (
            topic.title,
            [line for stage in topic.stages for line in sentences.get(stage, ())],
            [shown for part in topic.parts if (shown := page.show(part))],
        )
        for topic in TOPICS
    ]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mimac.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"printable": printable, "prose": _prose}
    return templates.get_template("page.html").render(
        results=results,
        page=page,
        headlines=headlines,
        sources=_sources(results),
        cautions=listings.cautions(results),
        leading=leading,
        sections=[section for section in sections if section[1] or section[2]],
        provenance=listings.provenance(results),
        study=listings.study_text(results),
    )
