"""The report, as one self-contained page."""

from html import escape

from mimac.store.results import Results


def render(results: Results) -> str:
    """The page's HTML."""
    head = f'<meta charset="utf-8"><title>{escape(results.title)}</title>'
    return f'<!doctype html><html lang="en"><head>{head}</head><body>{results._repr_html_()}</body></html>'
