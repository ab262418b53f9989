import inspect
import re

import pytest

from mimac.pipeline.plan import STAGES
from mimac.study.schema import Study

BY_NAME = {stage.name: stage for stage in STAGES}


def keyed_on(stage):
    direct = {stage.section, *stage.reads, *stage.reads_presence}
    return direct.union(*(keyed_on(BY_NAME[name]) for name in stage.needs))


@pytest.mark.parametrize("stage", STAGES, ids=list(BY_NAME))
def test_a_stage_reads_nothing_of_the_study_that_its_key_leaves_out(stage):
    source = inspect.getsource(stage.module)
    read = set(re.findall(r"(?<!mimac\.)\bstudy\.(\w+)", source)) & set(Study.model_fields)
    assert read <= keyed_on(stage)


def test_a_stage_comes_after_those_that_it_needs():
    for place, stage in enumerate(STAGES):
        assert set(stage.needs) <= {earlier.name for earlier in STAGES[:place]}
