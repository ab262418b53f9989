import fsspec
import pandas as pd
import pytest

from mimac.core.errors import InputError
from mimac.reading.source_files import sources_in
from mimac.study.load import load_study

STUDY = """title = "Zürich"
[histories]
file = "data/episodes.csv"
[estimate]
ages = { from = 0, to = 10, by = 5 }
"""


@pytest.fixture
def refusal(tmp_path):
    def refused(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        with pytest.raises(InputError) as caught:
            load_study(tmp_path / "study.toml")
        assert caught.value.file.endswith("study.toml")
        return caught.value

    return refused


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_study_saved_by_notepad(tmp_path, encoding):
    text = STUDY.replace("\n", "\r\n").replace('"data/episodes.csv"', r"'data\episodes.csv'")
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    study = load_study(tmp_path / "study.toml")
    assert (study.title, study.estimate.ages) == ("Zürich", [0, 5, 10])
    assert study.histories.file == f"{tmp_path}/data/episodes.csv"


def test_a_study_at_a_url_finds_its_tables_beside_it():
    store = fsspec.filesystem("memory")
    store.pipe("/studies/one/study.toml", STUDY.replace("data/", "../").encode())
    study = load_study("memory://studies/one/study.toml")
    store.rm("/studies", recursive=True)
    assert study.histories.file == "memory://studies/episodes.csv"


def test_a_dict_may_hold_frames_and_lists_its_tables(tmp_path):
    frame = pd.DataFrame({"age": [0], "rate": [0.1]})
    keys = {
        "population": {"file": "people.csv"},
        "events": {"death": {"exit": True, "rates": frame}},
        "projection": {"from": 2020, "to": 2021},
    }
    study = load_study(keys, folder=tmp_path)
    sources = dict(sources_in(study))
    assert list(sources) == ["population", "events.death.rates"]
    assert sources["population"].file == f"{tmp_path}/people.csv"
    assert sources["events.death.rates"].file is frame
    assert load_study(study) is study


@pytest.mark.parametrize(
    ("old", "new", "key", "words"),
    [
        ("title", "titel", "titel", "Did you mean 'title'?"),
        ("[estimate]", "[estimates]", "estimates", "Did you mean 'estimate'?"),
        ("ages", "aegs", "estimate.aegs", "Did you mean 'ages'?"),
        ("by = 5", "step = 5", "estimate.ages.step", "from, to, by"),
        ("by = 5", "by = 3", "estimate.ages", "List the edges"),
        ("to = 10", "to = 1e9", "estimate.ages", "limit"),
        ("to = 10", 'to = "ten"', "estimate.ages.to", "a number"),
        ("[estimate]", "seed = 1\n[estimate]", "histories.seed", "top of the file"),
        ("[estimate]", 'dates = "dym"\n[estimate]', "histories.dates", "dmy"),
        ("[estimate]", 'date_place = "midle"\n[estimate]', "histories.date_place", "'middle'?"),
        ('file = "data/episodes.csv"', "", "histories.file", "required"),
        ("data/episodes", r"data\new", "histories.file", "backslash"),
    ],
)
def test_a_wrong_key_is_named_with_its_fix(refusal, old, new, key, words):
    error = refusal(STUDY.replace(old, new))
    assert error.key == key
    assert words in str(error)


def test_a_key_inside_a_table_of_several_types(refusal):
    error = refusal('[events.death]\nexit = true\nrates = { file = "a.csv", colums = {} }')
    assert (error.key, error.mend) == ("events.death.rates.colums", "Did you mean 'columns'?")


def test_all_errors_are_listed_at_once(refusal):
    message = str(refusal("seed = -1\n" + STUDY.replace("title", "titel")))
    assert "'titel'" in message
    assert "key seed" in message


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("title = “Zürich”", "straight quotes"),
        (r'file = "C:\data\x.csv"', "single quotes"),
        ("seed = 1", "once"),
        ("scale = 0,5", "decimal point"),
        ("title = Zürich", "in quotes"),
    ],
)
def test_broken_toml_names_its_line(refusal, line, words):
    error = refusal(f"seed = 1\n{line}\n")
    assert error.row == 2
    assert words in str(error)


def test_a_missing_study(tmp_path):
    for path in tmp_path / "none.toml", tmp_path:
        with pytest.raises(InputError, match="study file"):
            load_study(path)


def test_the_schemas_python_names_are_not_keys_of_a_study():
    with pytest.raises(InputError, match="Unknown key 'stop'"):
        load_study({"projection": {"from": 2025, "stop": 2030}})


@pytest.mark.parametrize(
    ("keys", "unknown"),
    [
        ({"events": {"e": {"exit": True, "rates": {"estimate": True, "origin": "a"}}}}, "origin"),
        ({"life_table": {"rates": [{"model": "m", "destination": "a"}]}}, "destination"),
        ({"actuarial": {"rates": {"estimate": True, "origin": "a"}}}, "origin"),
        ({"estimate": {"ages": {"first": 0, "to": 5}}}, "first"),
    ],
)
def test_python_names_are_not_keys_inside_a_value_of_several_types(keys, unknown):
    with pytest.raises(InputError, match=f"Unknown key '{unknown}'"):
        load_study(keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"life_table": {"rates": {"file": "monthly.csv", "time_unit": "months"}}},
        {"population": {"file": "people.csv", "time_unit": "months"}},
    ],
)
def test_a_unit_of_time_is_refused_where_it_would_be_ignored(keys):
    with pytest.raises(InputError, match="Unknown key 'time_unit'"):
        load_study(keys)
