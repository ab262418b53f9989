"""The report: one page that needs no network and runs no script."""

import base64
import re
from dataclasses import dataclass, field
from functools import partial

import jinja2
from markupsafe import Markup, escape

from mimac.report import canvas, contents, text_tables
from mimac.report.chart import Chart, printable
from mimac.report.contents import Part
from mimac.report.key_figures import try_making
from mimac.report.results_view import View
from mimac.report.text_tables import TextTable
from mimac.store.results import Results

MAX_PICTURE_BYTES = 9_000_000
_MAX_OPENING_CHARTS = 2


@dataclass(frozen=True)
class _Drawn:
    """A chart, with each panel as base64 SVG."""

    chart: Chart
    pictures: list[str]


@dataclass
class _Page:
    """Makes each part once, and keeps track of what failed and of the bytes left."""

    view: View
    bytes_left: int
    shown: set[Part] = field(default_factory=set)
    failed: list[str] = field(default_factory=list)
    too_large: list[str] = field(default_factory=list)

    def show(self, part: Part) -> _Drawn | TextTable | None:
        if part in self.shown:
            return None
        self.shown.add(part)
        return try_making(partial(self._make, part), part.__name__, self.failed)

    def _make(self, part: Part) -> _Drawn | TextTable | None:
        chart = part(self.view)
        if isinstance(chart, TextTable):
            return chart
        pictures = [base64.b64encode(canvas.svg(panel)).decode() for panel in chart.panels]
        size = sum(map(len, pictures))
        if size > self.bytes_left:
            self.too_large.append(part.__name__)
            return None
        self.bytes_left -= size
        return _Drawn(chart, pictures)


def _sentences(results: Results) -> tuple[list[str], dict[str, list[str]]]:
    """The summary sentences that open the report, and the other stages' by stage."""
    rest = {name: stage["summary"] for name, stage in results.manifest["stages"].items()}
    present = ([name for name in names if rest.get(name)] for names in contents.OPENING_STAGES)
    names = [names[0] for names in present if names] or list(rest)
    return [line for name in names for line in rest.pop(name)], rest


def _sources(results: Results) -> list[str]:
    """A sentence that explains each kind of projection in the run."""
    ran = {name for name, stage in results.manifest["stages"].items() if stage["summary"]}
    return [words for stage, words in contents.SOURCE_NOTES.items() if stage in ran]


def _prose(line: str) -> Markup:
    """A sentence as text, with its `keys` set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(printable(line)))))


def render(results: Results) -> str:
    """The page's HTML."""
    page = _Page(View(results), MAX_PICTURE_BYTES)
    headlines, sentences = _sentences(results)
    opening: list[_Drawn | TextTable] = []
    for make in contents.KEY_CHARTS:
        limit = _MAX_OPENING_CHARTS if make in contents.MAIN_CHARTS else 1
        if len(opening) < limit and (shown := page.show(make)):
            opening.append(shown)
    sections = [
        (
            topic.title,
            [line for stage in topic.stages for line in sentences.get(stage, ())],
            [shown for part in topic.parts if (shown := page.show(part))],
        )
        for topic in contents.TOPICS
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
        warnings=text_tables.warning_lines(results),
        opening=opening,
        sections=[section for section in sections if section[1] or section[2]],
        provenance=text_tables.provenance(results),
        study=text_tables.study_text(results),
    )
