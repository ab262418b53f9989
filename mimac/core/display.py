"""How a result with several frames is displayed in a notebook."""

from html import escape

import pandas as pd


class FrameDisplay:
    """Shows each of its frames under the name of the attribute that holds it."""

    def _repr_html_(self) -> str:
        shown = [
            f"<p><code>.{escape(name)}</code></p>"
            + value.to_html(max_rows=10, index=False, show_dimensions="truncate", border=0)
            for name, value in vars(self).items()
            if isinstance(value, pd.DataFrame)
        ]
        title = f"<b>{type(self).__name__}</b>"
        return f'<div class="mathjax_ignore tex2jax_ignore">{title}{"".join(shown)}</div>'
