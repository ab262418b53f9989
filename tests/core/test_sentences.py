import pickle

import pytest

from mimac.core.sentences import Confidential, Count, Sentence, render_sentence


@pytest.mark.parametrize(
    ("count", "shown"),
    [(0, "0"), (1, "fewer than 5"), (4, "fewer than 5"), (5, "5"), (1e3, "1,000")],
)
def test_only_a_small_count_is_suppressed(count, shown):
    sentence = Sentence(Count(count), " events among 3 persons of 2 regions.")
    assert render_sentence(sentence, 5) == f"{shown} events among 3 persons of 2 regions."


def test_a_sentence_keeps_its_marks_inside_another_and_through_a_pickle():
    inner = Sentence(Count(3), " events", Confidential(" at age 99.9"))
    sentence = pickle.loads(pickle.dumps(Sentence("Rates: ", inner, ".")))
    assert sentence == render_sentence(sentence, None) == "Rates: 3 events at age 99.9."
    assert render_sentence(sentence, 5) == "Rates: fewer than 5 events."
