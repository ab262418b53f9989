"""From the arguments of an estimator's public function to its input."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from mimac.api.keywords import given_keys
from mimac.estimators.episode_selection import require_layout, select_episodes
from mimac.rates.episode_source import EpisodeSource, frame_source
from mimac.study import estimators as sections
from mimac.study.histories import Histories
from mimac.study.keys import split_keys

S = TypeVar("S", bound=sections.Estimator)


def episodes_and_section(kind: type[S], arguments: Mapping[str, Any]) -> tuple[EpisodeSource, S]:
    """The episodes and the section that an estimator's arguments describe."""
    section, reading = split_keys(kind, given_keys(arguments, kind, Histories))
    require_layout(section, reading.get("layout"))
    return select_episodes(frame_source(arguments["histories"], reading), section), section
