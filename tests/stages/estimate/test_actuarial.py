"""The actuarial table on estimated rates, of which the reference picks some moves."""

import pytest

import mimac
from tests.rates.helpers import episode_frame, run

# The well live 20 years, in which two fall ill and one dies. The ill live 5, and two die.
LIVES = episode_frame(
    (1, 1940, 2000, 2002, "well", "ill"),
    (1, 1940, 2002, 2004, "ill", "dead"),
    (2, 1940, 2000, 2004, "well", "ill"),
    (2, 1940, 2004, 2007, "ill", "dead"),
    (3, 1940, 2000, 2005, "well", "dead"),
    (4, 1940, 2000, 2009, "well", None),
)
STUDY = """
histories = { file = "episodes.csv", dates = "year" }
estimate.ages = [60, 70]
models.deaths = { from = "well", to = "dead" }
[actuarial]
to_age = 70
"""

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ("rates = { estimate = true }", 3 / 25),
        ('rates = { estimate = true, from = "well", to = "dead" }', 1 / 20),
        ('rates = { estimate = true, from = "ill", to = "dead" }', 2 / 5),
        ('rates = { estimate = true, from = "well" }', 3 / 20),
        ('rates = { estimate = true, to = "ill" }', 2 / 20),
        ('rates = { estimate = true, from = "well" }\nto = "dead"', 1 / 20),
        ('rates = { estimate = true, to = "ill" }\nfrom = "well"\nto = ["ill", "dead"]', 2 / 20),
        ('rates = { model = "deaths", from = "well", to = "dead" }', 1 / 20),
    ],
)
def test_the_table_has_the_moves_that_the_reference_names(tmp_path, keys, rate):
    table = run(tmp_path, STUDY + keys, episodes=LIVES).tables["actuarial"]
    assert table.set_index("age")["rate"][60] == pytest.approx(rate)


def test_a_reference_that_contradicts_the_section_is_refused(tmp_path):
    keys = 'rates = { estimate = true, from = "well" }\nfrom = "ill"'
    with pytest.raises(mimac.InputError, match=r"actuarial\.rates\.from.*'well'.*actuarial\.from"):
        run(tmp_path, STUDY + keys, episodes=LIVES)
