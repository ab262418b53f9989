import base64
import re
from xml.etree import ElementTree

import pandas as pd

from mimac.store.results import Results
from mimac.store.run_folder import RunFolder

AWKWARD = ["<script>alert(1)</script>", "$5 to $\\frac{", "=1+1", "_x & 日本\x07"]


def results_of(folder, tables, *, title="A run", summary=(), **study):
    """Stored results that hold these tables."""
    run = RunFolder(str(folder))
    stage = {"title": "Rates", "summary": list(summary), "warnings": [], "facts": {}}
    manifest = {
        "title": title,
        "seed": 1,
        "key": "key",
        "finished": "2020-01-01T00:00:00+00:00",
        "versions": {"mimac": "1"},
        "study": study,
        "inputs": {"/home/somebody/register.csv": "sha256:abc"},
        "stages": {"rates": stage | {"reused": False, "seconds": 1.0}},
        "tables": run.stage_tables(tables),
        "cubes": {},
    }
    return Results(run.staging, manifest, staged=True)


def rate_table(cells, columns=("age", "from", "to")):
    """Rates from rows of keys, events and exposure."""
    table = pd.DataFrame(cells, columns=[*columns, "events", "exposure"])
    rate = table["events"] / table["exposure"]
    return table.assign(rate=rate, lower=rate / 2, upper=rate * 2)


def texts_in_pictures(page):
    """Every text in the page's pictures, which must be well-formed XML."""
    pictures = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    trees = [ElementTree.fromstring(base64.b64decode(picture)) for picture in pictures]
    return [node.text for tree in trees for node in tree.iter("{http://www.w3.org/2000/svg}text")]
