from mimac.reading.labels import merge_labels


def test_pieces_labels_merge():
    joint, (first, second) = merge_labels([["b", "C"], ["a", "c"]])
    assert joint == ("C", "a", "b")
    assert (first[[0, 1, -1]].tolist(), second[[0, 1]].tolist()) == ([2, 0, -1], [1, 0])
