"""What the stages say of their results, in the manifest and to whoever watches the run."""

from mimac.pipeline.progress import ProgressListener
from mimac.pipeline.run import run_study
from tests.estimators.helpers import quiet

pytestmark = quiet

EPISODES = """id,sex,start,stop,from,to
1,f,0,2,alive,dead
2,f,0,4,alive,dead
3,f,0,6,alive,dead
4,m,0,8,alive,
5,m,3,1,alive,
"""
STUDY = """
[histories]
file = "episodes.csv"
dates = "age"
on_fault = "drop"
[estimate]
ages = [0, 10]
[life_table]
[sequences]
[kaplan_meier]
by = "sex"
"""


class Listener(ProgressListener):
    def __init__(self):
        self.summary, self.warnings = [], []

    def stage_finished(self, stage, report):
        self.summary += report.summary
        self.warnings += report.warnings


def run(folder, more=""):
    (folder / "episodes.csv").write_text(EPISODES)
    (folder / "study.toml").write_text(STUDY + more)
    heard = Listener()
    return run_study(folder / "study.toml", folder / "out", listener=heard), heard


def test_sentences_give_the_main_figures(tmp_path):
    results, _ = run(tmp_path)
    assert {
        "4 rows gave 4 episodes of 4 persons, and 1 row was set aside.",
        "Expected years from age 0: 6.67 in state 'alive'.",
        "Most frequent path: alive > dead, for 75% of persons.",
        "Median age at the event, sex f: 4.00 years.",
        "Median age at the event, sex m: unknown.",
    } <= set(results.summary)


def test_a_watcher_hears_only_what_may_be_published(tmp_path):
    results, heard = run(tmp_path, "[publication]\nmin_count = 5\n")
    assert (heard.summary, heard.warnings) == (results.summary, results.warnings)
    assert "Kaplan-Meier survival from fewer than 5 events by sex." in heard.summary
    assert not any(
        "3 events" in line or "Median" in line or "75%" in line for line in heard.summary
    )

    again, heard = run(tmp_path)
    assert all(stage["reused"] for stage in again.manifest["stages"].values())
    assert "Kaplan-Meier survival from 3 events by sex." in heard.summary
