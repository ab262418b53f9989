import html
import re

import pytest
from markdown_it import MarkdownIt

from mimac.orchestration.artifacts import escape_markdown


@pytest.mark.parametrize(
    "label",
    ["<img src=x>", "![a](b)", "a|b", "**a** _b_ `c` ~~d~~", "# a", "- a", "&amp;", "\\", "Å 85+"],
)
def test_a_label_shows_in_markdown_as_the_text_it_is(label):
    markdown = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    for page, tag in (
        (escape_markdown(label), "p"),
        (f"|a|\n|-|\n| {escape_markdown(label)} |", "td"),
    ):
        (shown,) = re.findall(f"<{tag}>([^<]*)</{tag}>", markdown.render(page))
        assert html.unescape(shown) == label
