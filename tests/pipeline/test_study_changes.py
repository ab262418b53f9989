"""The changes with which reuse is tested must keep up with the schema and the stages."""

import re

from mimac.pipeline.plan import STAGES
from mimac.study.schema import Study
from mimac.study.source import Source
from tests.pipeline.study_changes import CLUSTERS, FULL, IN_SMALL_STUDIES, IN_THE_FULL_STUDY
from tools.study_keys import keys_of, sections_in


def schema_keys(section, prefix=""):
    """`FILE` is a file's content. The keys that all files have are listed for one of them."""
    is_file = issubclass(section, Source)
    yield from [f"{prefix}FILE"] if is_file else []
    for key in keys_of(section):
        if is_file and key.attribute in Source.model_fields and prefix != "actuarial.counts.":
            continue
        yield prefix + key.name
        for path, inner in sections_in(key.type, prefix + key.name):
            yield from schema_keys(inner, f"{path}.")


def written_keys(table, path):
    yield path
    for name, value in table.items() if isinstance(table, dict) else ():
        yield from written_keys(value, f"{path}.{name}")


def test_every_key_has_a_change():
    changed = {change.key.replace(".0.", ".") for change in IN_THE_FULL_STUDY + IN_SMALL_STUDIES}
    changed |= {key for cluster in CLUSTERS.values() for key in written_keys(cluster, "cluster")}

    def has_change(key):
        # A whole section must be added or removed. A table within one changes with its keys.
        pattern = key.replace(".", r"\.").replace("NAME", r"\w+") + r"(\..+)?" * ("." in key)
        return any(map(re.compile(pattern).fullmatch, changed))

    missing = [key for key in schema_keys(Study) if not has_change(key)]
    assert not missing, "add these keys to tests/pipeline/study_changes.py"


def test_the_full_study_has_every_stage_that_its_layout_allows():
    assert [stage.name for stage in STAGES if stage.section not in FULL] == ["panel"]
