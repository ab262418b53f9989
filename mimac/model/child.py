"""The state of a newborn."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mimac.core.errors import InputError
from mimac.model.event_scope import EventScope
from mimac.model.model import Child
from mimac.model.state_space import expand_axes, meets
from mimac.model.unknown_columns import refuse_other_columns
from mimac.reading.long_table import require_rows, rows_by_cell
from mimac.reading.table import open_table
from mimac.study.assumptions import ChildSection
from mimac.study.source import Source

SHARE_TOLERANCE = 0.005
"""How far from 1 rounded shares may add up. They are then scaled to 1."""


def build_child(section: ChildSection, scope: EventScope, key: str) -> Child:
    """Check that the section gives every variable once, and never an impossible state."""
    space = scope.space
    inherit = space.ordered(space.require(name, f"{key}.inherit") for name in section.inherit)
    fixed = {
        name: space.code(name, new, f"{key}.set.{name}") for name, new in section.fixed.items()
    }
    for name in inherit:
        if name in fixed:
            problem = f"The child's {name} is both inherited and set"
            raise InputError(problem, mend="Keep one of the two", key=f"{key}.set.{name}")
    child = Child(inherit, fixed, (), (), np.array(1.0))
    if section.draw is not None:
        child = _with_draw(child, section.draw, scope, f"{key}.draw")
    missing = [name for name in space.variables if name not in {*inherit, *fixed, *child.drawn}]
    if missing:
        mend = "Name it in `inherit` or `set`, or give the table in `draw` a column for it"
        raise InputError(f"The child has no {' or '.join(missing)}", mend=mend, key=key)
    _refuse_impossible(child, scope, key)
    return child


def _with_draw(child: Child, source: Source, scope: EventScope, key: str) -> Child:
    space = scope.space
    table = open_table(source, key=key)
    table.require(["share"])
    listed = [name for name in space.variables if table.has(name)]
    for name in listed:
        if name in child.fixed:
            mend = f"Take it out of `set`, or name the column `mother_{name}` if it is the mother's"
            problem = f"The child's {name} is both set and drawn"
            raise InputError(problem, mend=mend, file=table.name, key=key)
    columns = {name: f"mother_{name}" for name in space.variables if table.has(f"mother_{name}")}
    columns |= {name: name for name in listed if name in child.inherit}
    given = space.ordered(columns)
    drawn = tuple(name for name in listed if name not in child.inherit)
    others = [name for name in space.variables if name not in columns]
    known = ["share", *columns.values(), *others, *drawn]
    refuse_other_columns(table, known, otherwise="A share depends on every column of its table")
    if not drawn:
        mend = "Add a column for a variable that is not inherited"
        raise InputError("The table draws nothing", mend=mend, file=table.name, key=key)
    block = table.read()
    require_rows(block)
    index = [block.categories(columns[name], space.variables[name])[0] for name in given]
    index += [block.categories(name, space.variables[name])[0] for name in drawn]
    rows = rows_by_cell(block, index, space.shape(given + drawn))
    figures = block.numbers("share")
    block.flag(figures < 0, kind="negative", problem="The share is negative", mend="Correct it")
    shares = np.where(rows >= 0, figures[rows], 0.0)
    totals = shares.sum(axis=tuple(range(len(given), shares.ndim)))
    mothers = scope.at_risk(given)
    for cell in map(tuple, np.argwhere(mothers & ~(np.abs(totals - 1) <= SHARE_TOLERANCE))):
        whose = f" for {', '.join(space.describe(given, cell))}" if given else ""
        raise block.error(
            max(int(rows[cell].max()), 0),
            f"The shares{whose} add up to {totals[cell]:g}, not 1",
            mend="Give each group of mothers shares that add up to 1",
        )
    # Groups that have no children get even shares, so that every group's add up to 1.
    shares[~mothers] = 1.0
    shares /= shares.sum(axis=tuple(range(len(given), shares.ndim)), keepdims=True)
    return replace(child, given=given, drawn=drawn, shares=shares)


def _refuse_impossible(child: Child, scope: EventScope, key: str) -> None:
    space = scope.space
    for number, rule in enumerate(space.impossible, start=1):
        mother = space.ordered(child.given, rule.keys() & set(child.inherit))
        trailing = len(child.drawn)
        mothers = space.grid(mother, trailing=trailing)
        codes = {name: code for name, code in mothers.items() if name in child.inherit}
        codes |= {**child.fixed, **space.grid(child.drawn)}
        at_risk = scope.at_risk(mother).reshape(space.shape(mother) + (1,) * trailing)
        occurs = at_risk & (expand_axes(child.shares, child.given, mother) > 0)
        if (occurs & meets(rule, codes)).any():
            problem = f"A child can be born into the combination `impossible.{number}`"
            raise InputError(problem, mend="Change the child, or `impossible`", key=key)


def macro_child(child: Child, scope: EventScope, included: Mapping[str, object]) -> Child:
    """The child on a subset of the variables. Its `given` keeps any other that still matters."""
    first = len(child.given)
    dropped = tuple(first + axis for axis, name in enumerate(child.drawn) if name not in included)
    shares, given = np.asarray(child.shares.sum(axis=dropped)), child.given
    for name in [name for name in given if name not in included]:
        axis = given.index(name)
        mothers = np.expand_dims(scope.at_risk(given), tuple(range(len(given), shares.ndim)))
        first_at_risk = np.argmax(mothers, axis=axis, keepdims=True)
        typical = np.take_along_axis(shares, first_at_risk, axis=axis)
        if np.allclose(np.where(mothers, shares, typical), typical, rtol=0, atol=1e-12):
            shares, given = np.asarray(typical.squeeze(axis)), given[:axis] + given[axis + 1 :]
    return Child(
        tuple(name for name in child.inherit if name in included),
        {name: code for name, code in child.fixed.items() if name in included},
        given,
        tuple(name for name in child.drawn if name in included),
        shares,
    )
