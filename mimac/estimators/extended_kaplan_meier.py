"""The extended Kaplan-Meier estimator of transition probabilities from each node to the next.

Persons in an origin at a node are followed until they die, are lost, or reach the next node. Their
Kaplan-Meier survival is divided among the living states in proportion to those still observed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mimac.core.jit import kernel
from mimac.core.parts import Additive
from mimac.estimators.grouped_sums import PartialSums, sum_by_columns
from mimac.estimators.stays import INSTANTS, Stays
from mimac.estimators.strata import rows_by_group
from mimac.rates.resampling import Resampling


@dataclass(frozen=True)
class NodeGrid:
    """The ages at which states are read, in ticks, and the node that each step follows."""

    ages: np.ndarray
    node: np.ndarray
    living: np.ndarray
    """Whether each state is one in which persons are followed."""


@dataclass(frozen=True)
class NodeSums(Additive):
    """One stratum's weighted sums. Partitions add up with `+`.

    `cells` is [step, origin, column]. A living state's column holds those in it at the step's
    end, and an absorbing state's those who entered it during the step. Two more hold those lost
    during the step, and the share of the step for which they were still seen.
    """

    cells: np.ndarray
    resampled: np.ndarray
    """The same with a leading replicate."""
    exits: PartialSums
    """The weight of deaths and losses, by step and origin as one code, instant and column."""


def follow_nodes(
    stays: Stays, stratum: int, grid: NodeGrid, resampling: Resampling, replicates: int
) -> NodeSums:
    """Follow those who are in `stratum` at a node, whatever stratum they pass into later."""
    states, steps = len(grid.living), len(grid.node)
    unit, keys = resampling.units(stays.person)
    if not replicates or not len(keys):
        unit, keys = np.zeros_like(unit), np.zeros(1, np.uint64)
    weight = np.ones(len(unit)) if stays.weight is None else stays.weight
    cells, exit_cell = np.zeros((len(keys), steps, states, states + 2)), np.full((2, len(unit)), -1)
    ages, exit_weight = grid.ages * INSTANTS, np.zeros(len(unit))
    first_age, joined = np.searchsorted(ages, stays.entry), np.append(stays.joined, False)
    rows = (first_age, stays.exit, stays.origin, stays.destination, stays.stratum == stratum)
    grid_arrays = (ages, np.array(grid.node), np.array(grid.living))
    _follow((*rows, joined, unit, weight), grid_arrays, cells, exit_cell, exit_weight)
    left = exit_cell[0] >= 0
    exits = (exit_cell[0, left], stays.exit[left], exit_cell[1, left])
    exit_sums = PartialSums((sum_by_columns(exits, exit_weight[left]),))
    resampled = np.zeros((0, *cells.shape[1:]))
    if replicates:
        resampled = resampling.resample(cells, keys, replicates)
    return NodeSums(cells.sum(axis=0), resampled, exit_sums)


def node_probabilities(sums: NodeSums, grid: NodeGrid) -> np.ndarray:
    """[1 + replicate, step, origin, state]: from the step's node to the step's end.

    The estimate, which comes first, takes every death and loss at its exact time. A replicate
    scales each step's probability of death by the change that resampling makes to the crude one.
    """
    cells = np.concatenate([sums.cells[None], sums.resampled])
    living, states = grid.living, len(grid.living)
    alive, died = cells[..., :states] * living, cells[..., :states] * ~living
    seen = alive.sum(axis=-1, keepdims=True)
    exact = _exact_deaths(sums, living)
    with np.errstate(invalid="ignore", divide="ignore"):
        crude = died / (seen + died.sum(axis=-1, keepdims=True) + cells[..., -1:])
        dying = np.where(died > 0, crude * exact / crude[0], 0)
        total = dying.sum(axis=-1, keepdims=True)
        # With nobody left, the curve has a value only if the last at risk died.
        all_died = exact.sum(axis=-1, keepdims=True) > 1 - 1e-9
        extinct = (seen == 0) & (all_died | (cells[..., -2:-1] == 0))
        dying /= np.where((total > 1) | (extinct & (total > 0)), total, 1)
        shares = alive / seen
    probability = np.empty_like(dying)
    for step, node in enumerate(grid.node):
        if step == node:
            survival, absorbed = np.ones_like(seen[:, 0]), np.zeros_like(dying[:, 0])
        absorbed = absorbed + survival * dying[:, step]
        survival = survival * (1 - dying[:, step].sum(axis=-1, keepdims=True))
        probability[:, step] = absorbed + np.where(survival > 1e-12, survival * shares[:, step], 0)
    probability[:, :, ~living] = np.eye(states)[~living]
    return probability


def _exact_deaths(sums: NodeSums, living: np.ndarray) -> np.ndarray:
    """[step, origin, state]: the product-limit probability of each death within each step."""
    states = len(living)
    (cell, _, column), exit_weight = sums.exits.total()
    remaining = (sums.cells[..., :states] * living).sum(axis=-1).ravel()
    deaths = np.zeros((len(remaining), states))
    for index, rows in rows_by_group(cell):
        weight, died = exit_weight[rows], column[rows] < states
        # Exits are in order of instant and column, so deaths come before losses at a tie, and
        # tied deaths taken one after another give the same product.
        jump = died * weight / (remaining[index] + np.cumsum(weight[::-1])[::-1])
        probability = np.append(1, np.cumprod(1 - jump)[:-1]) * jump
        deaths[index] = np.bincount(column[rows][died], probability[died], states)
    return deaths.reshape(*sums.cells.shape[:2], states)


@kernel
def _follow(stays: Any, grid: Any, cells: Any, exit_cell: Any, exit_weight: Any) -> None:
    first_age, leaving, origin, destination, chosen, joined, unit, weight = stays
    ages, node, living = grid
    steps, states = len(node), len(living)
    node_state, node_weight, point = -1, 0.0, 0
    for row in range(len(leaving)):
        if not joined[row]:
            node_state, point = -1, first_age[row]
        # The state at an age is the one after any move at that age, or the last one seen then.
        ends, reached = not joined[row + 1], destination[row]
        dies = ends and reached >= 0 and not living[reached]
        while point <= steps and ages[point] < leaving[row] + (ends and not dies):
            inside = ages[point] < leaving[row]
            state = origin[row] if inside or reached < 0 else reached
            if node_state >= 0:
                cells[unit[row], point - 1, node_state, state] += node_weight
            if point == steps:
                node_state = -1
            elif node[point] == point:
                node_state, node_weight = (state if chosen[row] and inside else -1), weight[row]
            point += 1
        if ends and node_state >= 0:
            column = reached if dies else states
            cells[unit[row], point - 1, node_state, column] += node_weight
            if not dies:
                share = (leaving[row] - ages[point - 1]) / (ages[point] - ages[point - 1])
                cells[unit[row], point - 1, node_state, states + 1] += node_weight * share
            exit_cell[0, row], exit_cell[1, row] = (point - 1) * states + node_state, column
            exit_weight[row] = node_weight
