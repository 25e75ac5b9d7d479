"""A delegation problem: what the provider can do, and who might buy it.

Types θ have shares ξ and rewards R per outcome; actions a have a cost c and an outcome
distribution F. A type's value for an action is V[θ, a] = F_a · R_θ.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from delegsim.model.choice import TOLERANCE, Floats
from delegsim.model.errors import InputError, unknown
from delegsim.model.immutable import Immutable

SUM_TOLERANCE = 1e-6
"""How far probabilities may sum from 1 before they are refused."""

LARGEST_AMOUNT = 1e100
"""Beyond this, squares and sums of money would overflow."""


class Instance(Immutable):
    """An immutable, validated delegation problem, in the user's own money units.

    Args:
        probabilities: actions × outcomes, with outcomes from worst to best.
        costs: the provider's cost per action.
        rewards: types × outcomes. May have no rows until types are known.
        shares: a weight per type, normalised here. Equal by default.
        actions, outcomes, types: names. By default a1, o1, t1 and so on.
        counts: actions × outcomes, the observations behind `probabilities`, for resampling.
        description: where the figures come from.
    """

    probabilities: Floats
    costs: Floats
    rewards: Floats
    shares: Floats
    actions: tuple[str, ...]
    outcomes: tuple[str, ...]
    types: tuple[str, ...]
    counts: Floats | None
    description: str

    def __init__(
        self,
        *,
        probabilities: ArrayLike,
        costs: ArrayLike,
        rewards: ArrayLike,
        shares: ArrayLike | None = None,
        actions: Sequence[str] | None = None,
        outcomes: Sequence[str] | None = None,
        types: Sequence[str] | None = None,
        counts: ArrayLike | None = None,
        description: str = "",
    ) -> None:
        actions = _names("actions", actions, probabilities)
        if not actions:
            raise InputError("actions: the list is empty. Add at least one action.")
        outcomes = _names("outcomes", outcomes, next(iter(probabilities), ()))  # type: ignore[arg-type]
        if not outcomes:
            raise InputError("outcomes: the list is empty. Name at least one outcome.")
        types = _names("types", types, rewards)
        per_action = partial(_table, "actions", actions)
        per_type = partial(_table, "types", types)

        chances = per_action("probabilities", probabilities, len(outcomes))
        totals = chances.sum(axis=1)
        for row in np.flatnonzero(np.abs(totals - 1) > SUM_TOLERANCE):
            raise InputError(
                f"actions[{row}] ({actions[row]!r}).probabilities: they sum to "
                f"{totals[row]:.9g}. Make them sum to 1."
            )
        weights = per_type("share", np.ones(len(types)) if shares is None else shares)
        if types and not weights.any():
            raise InputError("types: every share is 0. Give at least one type a positive share.")
        vars(self).update(
            probabilities=_normalised(chances),
            costs=per_action("cost", costs),
            rewards=per_type("rewards", rewards, len(outcomes), signed=True),
            shares=_normalised(weights),
            actions=actions,
            outcomes=outcomes,
            types=types,
            counts=None if counts is None else per_action("counts", counts, len(outcomes)),
            description=description,
        )

    @classmethod
    def from_valuations(
        cls,
        values: ArrayLike,
        *,
        shares: ArrayLike | None = None,
        costs: ArrayLike | None = None,
        actions: Sequence[str] | None = None,
        types: Sequence[str] | None = None,
    ) -> "Instance":
        """A unit-demand pricing problem from a buyers × items table of values.

        Item a always yields outcome a, so nothing is hidden. Costs are 0 by default.
        """
        items = _names("actions", actions, next(iter(values), ()))  # type: ignore[arg-type]
        return cls(
            probabilities=np.eye(len(items)),
            costs=np.zeros(len(items)) if costs is None else costs,
            rewards=values,
            shares=shares,
            actions=items,
            outcomes=items,
            types=types,
        )

    @cached_property
    def values(self) -> Floats:
        """Types × actions: the expected reward of each action."""
        return _frozen(self.rewards @ self.probabilities.T)

    @cached_property
    def scale(self) -> float:
        """The money scale: the largest value, or failing that the largest cost."""
        return float(np.abs(self.values).max(initial=0) or self.costs.max() or 1)

    @property
    def tolerance(self) -> float:
        """Amounts of money closer than this are equal."""
        return TOLERANCE * self.scale

    def index(self, action: str) -> int:
        """The position of a named action."""
        if action not in self._positions:
            raise unknown("action", action, self.actions)
        return self._positions[action]

    def require_types(self) -> None:
        """Refuse an instance that does not yet say who the users are."""
        if not self.types:
            raise InputError(
                "types: the list is empty. Add at least one type with a name, a share and a "
                "reward per outcome, or pass a table of them to `delegsim fit --types`."
            )

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.actions)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and all(
            np.array_equal(mine, getattr(other, name)) for name, mine in self._arguments().items()
        )

    def __hash__(self) -> int:
        return hash((self.actions, self.types, float(self.costs.sum()), float(self.rewards.sum())))

    def __repr__(self) -> str:
        sizes = f"{len(self.types)} types, {len(self.actions)} actions"
        return f"<Instance: {sizes}, {len(self.outcomes)} outcomes>"


def _frozen(array: Floats) -> Floats:
    array.setflags(write=False)
    return array


def _normalised(weights: Floats) -> Floats:
    """Rows that sum to 1. Those that already do stay bit for bit, so copies are equal."""
    totals = weights.sum(axis=-1, keepdims=True)
    return _frozen(weights / np.where(np.abs(totals - 1) < 1e-13, 1, totals))


def _names(field: str, given: Sequence[str] | None, rows: Any) -> tuple[str, ...]:
    if given is None:
        if not hasattr(rows, "__len__"):
            raise InputError(f"{field}: found {rows!r} where a row belongs. Give a list of rows.")
        return tuple(f"{field[0]}{number + 1}" for number in range(len(rows)))
    names = tuple(given)
    for position, name in enumerate(names):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{field}[{position}]: the name is {name!r}. Give it some text.")
    if len(set(names)) < len(names):
        twin = Counter(names).most_common(1)[0][0]
        raise InputError(f"{field}: the name {twin!r} is used twice. Give each its own name.")
    return tuple(map(str, names))


def _table(
    owner: str,
    names: tuple[str, ...],
    field: str,
    rows: Any,
    width: int | None = None,
    signed: bool = False,
) -> Floats:
    """A read-only copy of `rows`: a number, or `width` numbers, for each of `names`."""
    if not hasattr(rows, "__len__") or len(rows) != len(names):
        raise InputError(f"{owner}: give one {field} entry for each of the {len(names)} {owner}.")
    if width is not None and isinstance(rows, list | tuple):
        for position, row in enumerate(rows):
            if np.size(row) != width:
                raise InputError(
                    f"{owner}[{position}] ({names[position]!r}).{field}: found {np.size(row)} "
                    f"numbers for {width} outcomes. Give one per outcome."
                )
    shape = (len(names),) if width is None else (len(names), width)
    try:
        table = np.array(rows, dtype=float, order="C").reshape(shape)
    except (TypeError, ValueError):
        raise InputError(f"{owner}: {field} does not fit. Give numbers in shape {shape}.") from None
    bad = ~(np.abs(table) <= LARGEST_AMOUNT) | (table < (-np.inf if signed else 0))
    for place in np.argwhere(bad):
        raise InputError(
            f"{owner}[{place[0]}] ({names[place[0]]!r}).{field}: found {table[tuple(place)]}. "
            f"Give a finite number{'' if signed else ' of at least 0'}, below {LARGEST_AMOUNT:g}."
        )
    return _frozen(table)
