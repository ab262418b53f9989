"""Read a study file."""

import tomllib
from pathlib import Path

from mimac.study.schema import Study


def load_study(path: str | Path) -> Study:
    """Parse and check a study file, resolving its paths against its folder."""
    file = Path(path).resolve()
    keys = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    return Study.model_validate(keys, context={"folder": str(file.parent)})
