"""`mimac check` refuses what a run would refuse only after its first stages."""

import pytest

from mimac.core.errors import InputError
from mimac.pipeline.check import check_study
from mimac.study.load import load_study

STUDY = """
seed = 1
[histories]
file = "lives.csv"
initial = "alive"
[estimate]
ages = [50, 110]
by = "sex"
[life_table]
start = { alive = 1 }
[kaplan_meier]
by = ["sex"]
[variables]
sex = ["F", "M"]
[population]
file = "base.csv"
[events.death]
exit = true
rates = { estimate = true, to = "dead", outside = "carry" }
[projection]
from = 2010
to = 2012
"""


def check(folder, study):
    (folder / "lives.csv").write_text("id,sex,start,stop,to\n1,F,50,70,dead\n2,M,60,75,\n")
    (folder / "base.csv").write_text("sex,age,count\nF,60,10\n")
    (folder / "study.toml").write_text(study)
    return check_study(load_study(folder / "study.toml"))


def test_a_sound_study_passes(tmp_path):
    assert ["Rates by sex, age."] in [found.lines for found in check(tmp_path, STUDY)]


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ('to = "dead"', 'to = "died"', r"events.death.rates.to.*no 'died'.*'dead'"),
        ("{ alive = 1 }", "{ healthy = 1 }", r"life_table.start.*no 'healthy'.*'alive'"),
        ('by = "sex"', 'by = "gender"', "no attribute 'gender'"),
        ('by = ["sex"]', 'by = ["gender"]', "no attribute 'gender'"),
        ('by = "sex"', "periods = [1990, 2020]", "periods.*no column `birth`"),
    ],
)
def test_it_checks_the_study_against_the_histories(tmp_path, right, wrong, words):
    with pytest.raises(InputError, match=words):
        check(tmp_path, STUDY.replace(right, wrong))
