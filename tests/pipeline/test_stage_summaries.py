"""What the stages say of their results, in the manifest and in the progress of the run."""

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
    shown = Listener()
    return run_study(folder / "study.toml", folder / "out", listener=shown), shown


def test_sentences_give_the_main_figures(tmp_path):
    results, _ = run(tmp_path)
    assert {
        "4 rows gave 4 episodes of 4 persons, and 1 row was set aside.",
        "Expected years from age 0: 6.67 in state 'alive'.",
        "Most frequent path: alive > dead, for 75% of persons.",
        "Median age at the event, sex f: 4.00 years.",
        "Median age at the event, sex m: unknown.",
    } <= set(results.summary)


def test_the_progress_shows_only_what_may_be_published(tmp_path):
    results, shown = run(tmp_path, "[publication]\nmin_count = 5\n")
    assert (shown.summary, shown.warnings) == (results.summary, results.warnings)
    assert "Kaplan-Meier survival from fewer than 5 events by sex." in shown.summary
    assert not any(
        "3 events" in line or "Median" in line or "75%" in line for line in shown.summary
    )

    again, shown = run(tmp_path)
    assert all(stage["reused"] for stage in again.manifest["stages"].values())
    assert "Kaplan-Meier survival from 3 events by sex." in shown.summary


def test_a_name_that_reads_like_a_count_is_left_alone(tmp_path):
    (tmp_path / "episodes.csv").write_text(EPISODES.replace("sex", "2 persons"))
    study = STUDY.replace("sex", "2 persons") + "[publication]\nmin_count = 5\n"
    (tmp_path / "study.toml").write_text(study)
    summary = run_study(tmp_path / "study.toml", tmp_path / "out").summary
    assert "Kaplan-Meier survival from fewer than 5 events by 2 persons." in summary


def test_warnings_withhold_small_counts_and_single_persons_ages(tmp_path):
    (tmp_path / "episodes.csv").write_text(EPISODES + "6,,0,5,alive,\n")
    study = STUDY + "at = [1, 9]\n"
    warnings = {}
    for name, more in {"open": "", "published": "[publication]\nmin_count = 5\n"}.items():
        (tmp_path / "study.toml").write_text(study + more)
        warnings[name] = " ".join(run_study(tmp_path / "study.toml", tmp_path / "out").warnings)
    assert "(sex = m, age 8.0)" in warnings["open"]
    assert "Kaplan-Meier: 1 episodes" in warnings["open"]
    assert "8.0" not in warnings["published"]
    assert "Kaplan-Meier: fewer than 5 episodes" in warnings["published"]


def test_a_models_warning_withholds_a_small_count(tmp_path):
    (tmp_path / "episodes.csv").write_text(EPISODES + "6,,0,5,alive,\n")
    more = '[models.deaths]\nformula = "sex"\n[publication]\nmin_count = 5\n'
    (tmp_path / "study.toml").write_text(STUDY + more)
    warnings = " ".join(run_study(tmp_path / "study.toml", tmp_path / "out").warnings)
    assert "Model deaths: fewer than 5 episodes lack a covariate" in warnings
