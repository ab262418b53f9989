"""Colours that colour-blind readers can tell apart, fixed for each label throughout a run."""

from collections.abc import Iterable, Mapping, Sequence

from mimac.report.chart import Style

INK, GREY, FAINT = "#22272e", "#6b7280", "#e5e7eb"
# Okabe and Ito's set for states, and Paul Tol's muted set for strata, so the two never look alike.
STATES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#555555")
STRATA = ("#882255", "#44aa99", "#332288", "#ddcc77", "#88ccee", "#117733", "#cc6677", "#999933")
STATE_COLUMNS = ("from", "to", "origin", "state", "cause", "deleted")

_SOURCES = {
    "macro": Style(INK),
    "micro": Style(STATES[1], (1, 1.2)),
    "aligned": Style(STATES[4], (3.5, 2)),
}
# These differ from the sources' colours, since one report has lines of both.
_SCENARIOS = (STATES[5], STATES[0], STATES[2], STATES[3], STRATA[2])
_ABSORBING = Style("#a3a9b3")
_DASHES: tuple[tuple[float, ...], ...] = ((), (4, 1.5), (1, 1.2), (5, 1.5, 1, 1.5))


def nth_style(index: int, colours: Sequence[str] = STRATA) -> Style:
    """The style of one series. Once the colours run out, they repeat with dashes."""
    cycle, colour = divmod(index, len(colours))
    return Style(colours[colour], _DASHES[cycle % len(_DASHES)])


class Palette:
    """Gives each state, category, source and scenario its one style."""

    def __init__(
        self,
        variables: Mapping[str, Sequence[str]],
        states: Iterable[str],
        scenarios: Iterable[str] = (),
        *,
        absorbing: Iterable[str] = (),
    ) -> None:
        seen, absorbing = sorted(set(states)), set(absorbing)
        self._absorbing = absorbing.pop() if len(absorbing) == 1 else None
        # The model's variable whose categories are the observed states takes their colours.
        matching = max(variables, key=lambda v: len(set(variables[v]) & set(seen)), default="")
        shared = [label for label in variables.get(matching, ()) if label in seen]
        ordered = list(dict.fromkeys([*(variables[matching] if shared else ()), *seen]))
        ordered.sort(key=lambda state: state == self._absorbing)
        self._labels = {name: list(labels) for name, labels in variables.items()}
        self._labels["scenario"] = list(dict.fromkeys(["baseline", *scenarios]))
        self._state_columns = {*STATE_COLUMNS, *([matching] if shared else ())}
        self._labels |= dict.fromkeys(self._state_columns, ordered)

    def rank(self, column: str, label: str) -> int:
        """A label's rank in its column: as the study lists it, or else in order of first use."""
        labels = list(_SOURCES) if column == "source" else self._labels.setdefault(column, [])
        if label not in labels:
            labels.append(label)
        return labels.index(label)

    def style(self, column: str, label: str) -> Style:
        """A label's style."""
        if column == "source" and label in _SOURCES:
            return _SOURCES[label]
        if column in self._state_columns and label == self._absorbing:
            return _ABSORBING
        rank = self.rank(column, label)
        if column == "scenario":
            # Scenarios often agree, and dashes let one show through another.
            colour = _SCENARIOS[(rank - 1) % len(_SCENARIOS)]
            return Style(colour, _DASHES[1 + (rank - 1) % 3]) if rank else Style(INK)
        return nth_style(rank, STATES if column in self._state_columns else STRATA)
