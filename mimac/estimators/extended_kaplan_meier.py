"""The extended Kaplan-Meier estimator of transition probabilities from each node to the next.

Those seen in an origin at a node are followed until they die, are lost, or reach the next node.
Their survival comes from Kaplan-Meier, and is shared among the living states as those who are
still seen are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mimac.core.jit import kernel
from mimac.core.parts import Additive
from mimac.estimators.stays import INSTANTS, Stays
from mimac.estimators.sums import Pile, sum_by_columns
from mimac.histories.runs import run_starts
from mimac.rates.resampling import Resampling


@dataclass(frozen=True)
class Design:
    """The ages at which states are read, in ticks, and the node that each step follows."""

    ages: np.ndarray
    node: np.ndarray
    living: np.ndarray
    """Whether each state is one in which persons are followed."""


@dataclass(frozen=True)
class Followed(Additive):
    """One stratum's weighted sums. Partitions add up with `+`.

    `cells` is [step, origin, column]. A living state's column holds those in it at the step's
    end, and an absorbing state's those who entered it during the step. Two more hold those lost
    during the step, and the share of the step for which they were still seen.
    """

    cells: np.ndarray
    resampled: np.ndarray
    """The same with a leading replicate."""
    exits: Pile
    """The weight of deaths and losses, by step and origin as one code, instant and column."""


def follow_nodes(
    stays: Stays, stratum: int, design: Design, resampling: Resampling, replicates: int
) -> Followed:
    """Follow those who are in `stratum` at a node, whatever stratum they pass into later."""
    states, steps = len(design.living), len(design.node)
    unit, keys = resampling.units(stays.person)
    if not replicates or not len(keys):
        unit, keys = np.zeros_like(unit), np.zeros(1, np.uint64)
    weight = np.ones(len(unit)) if stays.weight is None else stays.weight
    cells, exit_cell = np.zeros((len(keys), steps, states, states + 2)), np.full((2, len(unit)), -1)
    who = (
        stays.origin,
        stays.destination,
        stays.stratum == stratum,
        np.append(stays.joined, False),
    )
    grid = (design.ages * INSTANTS, np.array(design.node), np.array(design.living))
    exit_weight = np.zeros(len(unit))
    _follow(
        np.searchsorted(grid[0], stays.entry),
        stays.exit,
        *who,
        unit,
        weight,
        *grid,
        cells,
        exit_cell,
        exit_weight,
    )
    left = exit_cell[0] >= 0
    exits = (exit_cell[0, left], stays.exit[left], exit_cell[1, left])
    pile = Pile((sum_by_columns(exits, exit_weight[left]),))
    resampled = np.zeros((0, *cells.shape[1:]))
    if replicates:
        resampled = resampling.resample(cells, keys, replicates)
    return Followed(cells.sum(axis=0), resampled, pile)


def node_probabilities(followed: Followed, design: Design) -> np.ndarray:
    """[1 + replicate, step, origin, state]: from the step's node to the step's end.

    The estimate, which comes first, takes every death and loss at its exact time. A replicate
    scales its chance of surviving each step by what resampling does to the step's death rate.
    """
    cells = np.concatenate([followed.cells[None], followed.resampled])
    living, states = design.living, len(design.living)
    alive, died = cells[..., :states] * living, cells[..., :states] * ~living
    seen = alive.sum(axis=-1, keepdims=True)
    exact = _exact_deaths(followed, living)
    with np.errstate(invalid="ignore", divide="ignore"):
        crude = died / (seen + died.sum(axis=-1, keepdims=True) + cells[..., -1:])
        dying = np.where(died > 0, crude * exact / crude[0], 0)
        total = dying.sum(axis=-1, keepdims=True)
        # With nobody left, the curve has a value only if the last at risk died.
        extinct = (seen == 0) & (
            (exact.sum(axis=-1, keepdims=True) > 1 - 1e-9) | (cells[..., -2:-1] == 0)
        )
        dying /= np.where((total > 1) | (extinct & (total > 0)), total, 1)
        shares = alive / seen
    probability = np.empty_like(dying)
    for step, node in enumerate(design.node):
        if step == node:
            survival, absorbed = np.ones_like(seen[:, 0]), np.zeros_like(dying[:, 0])
        absorbed = absorbed + survival * dying[:, step]
        survival = survival * (1 - dying[:, step].sum(axis=-1, keepdims=True))
        probability[:, step] = absorbed + np.where(survival > 1e-12, survival * shares[:, step], 0)
    probability[:, :, ~living] = np.eye(states)[~living]
    return probability


def one_step(design: Design) -> Design:
    """The design in which every age is a node."""
    return replace(design, node=np.arange(len(design.node)))


def _exact_deaths(followed: Followed, living: np.ndarray) -> np.ndarray:
    """[step, origin, state]: the product-limit chance of each death within each step."""
    states = len(living)
    (cell, _, column), exit_weight = followed.exits.total()
    remaining = (followed.cells[..., :states] * living).sum(axis=-1).ravel()
    deaths = np.zeros((len(remaining), states))
    first = np.flatnonzero(run_starts(cell))
    for begin, end in zip(first, np.append(first[1:], len(cell))[: len(first)], strict=True):
        weight, died = exit_weight[begin:end], column[begin:end] < states
        # Exits are in order of instant and column, so deaths come before losses at a tie, and
        # tied deaths taken one after another give the same product.
        jump = died * weight / (remaining[cell[begin]] + np.cumsum(weight[::-1])[::-1])
        chance = np.append(1, np.cumprod(1 - jump)[:-1]) * jump
        deaths[cell[begin]] = np.bincount(column[begin:end][died], chance[died], states)
    return deaths.reshape(*followed.cells.shape[:2], states)


@kernel
def _follow(
    opening: Any,
    leaving: Any,
    origin: Any,
    destination: Any,
    chosen: Any,
    joined: Any,
    unit: Any,
    weight: Any,
    ages: Any,
    node: Any,
    living: Any,
    cells: Any,
    exit_cell: Any,
    exit_weight: Any,
) -> None:
    steps, states = len(node), len(living)
    source, held, point = -1, 0.0, 0
    for row in range(len(leaving)):
        if not joined[row]:
            source, point = -1, opening[row]
        # The state at an age is the one after any move at that age, or the last one seen then.
        ends, reached = not joined[row + 1], destination[row]
        dies = ends and reached >= 0 and not living[reached]
        while point <= steps and ages[point] < leaving[row] + (ends and not dies):
            inside = ages[point] < leaving[row]
            state = origin[row] if inside or reached < 0 else reached
            if source >= 0:
                cells[unit[row], point - 1, source, state] += held
            if point == steps:
                source = -1
            elif node[point] == point:
                source, held = (state if chosen[row] and inside else -1), weight[row]
            point += 1
        if ends and source >= 0:
            column = reached if dies else states
            cells[unit[row], point - 1, source, column] += held
            if not dies:
                share = (leaving[row] - ages[point - 1]) / (ages[point] - ages[point - 1])
                cells[unit[row], point - 1, source, states + 1] += held * share
            exit_cell[0, row], exit_cell[1, row] = (point - 1) * states + source, column
            exit_weight[row] = held
