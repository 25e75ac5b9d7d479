"""`against`: an instance as our own menu meets it, once users can also buy from rivals.

The result has each type's outside value taken off its rewards, as `rivals.py` explains. It also
keeps an `Outside`, which holds the real instance and what users get from the rivals. So the value
is never taken off twice, truths are drawn around the real rewards, and users' real surplus can be
reported. Pricing engines see an ordinary instance.

A user whom we do not serve goes to the rivals, also after losing a lottery or leaving a queue. The
rivals have no queue, and their providers behave as ours does.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np

from delegsim.model.any_instance import AnyInstance
from delegsim.model.choice import Floats, Ints, choice_chances
from delegsim.model.errors import InputError, prefix_errors
from delegsim.model.menu import Menu, Option
from delegsim.model.rivals import InstanceKind, outside_values
from delegsim.model.terms import Terms

Rivals: TypeAlias = Menu | Iterable[Menu] | None
"""What the argument `rival` takes: one rival's menu, or several."""


class Conduct(Protocol):
    """What this module needs of a `Behaviour`, whose own module builds on this one."""

    @property
    def sceptical(self) -> bool: ...

    @property
    def noise(self) -> float: ...

    def performed(self, terms: Terms) -> Ints: ...

    def cheats_above(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Outside:
    """What the rivals offer the users of one instance.

    Attributes:
        real: the instance with its real rewards.
        behaviour: that of the rivals' providers and of users. Users' noise is that of `real`.
        terms: the options of all rivals together.
        chances, prices: per option, the outcome chances and the price that users expect.
        values: per type, its outside value.
    """

    real: AnyInstance
    behaviour: Conduct
    terms: Terms
    chances: Floats
    prices: Floats
    values: Floats

    @classmethod
    def of(cls, real: AnyInstance, menu: Menu, behaviour: Conduct) -> "Outside":
        """What `menu` offers the users of `real`."""
        with prefix_errors("rival"):
            terms = Terms(real, menu)
        believed = behaviour.performed(terms) if behaviour.sceptical else terms.promised
        chances, prices, _ = terms.options(believed)
        values = outside_values(real.rewards @ chances.T - prices, real.noise)
        return cls(real, behaviour, terms, chances, prices, values)

    @property
    def menu(self) -> Menu:
        """The options of all rivals together."""
        return self.terms.menu

    @cached_property
    def choices(self) -> Floats:
        """Types × options: the chance that a user whom we do not serve takes each."""
        real = self.real
        utilities = real.rewards @ self.chances.T - self.prices
        no_margins = np.zeros(len(self.prices))
        return choice_chances(utilities, no_margins, real.tolerance, real.noise)[:, :-1]

    @cached_property
    def variety(self) -> Floats:
        """Per type, how far its outside value exceeds its best single alternative to us.

        It is 0 without noise. With noise, every further alternative adds to the outside value.
        """
        utilities = self.real.rewards @ self.chances.T - self.prices
        return self.values - utilities.max(axis=1, initial=0)

    @cached_property
    def buys(self) -> Floats:
        """Per type, the chance that a user whom we do not serve buys from a rival."""
        return self.choices.sum(axis=1)

    @property
    def option_labels(self) -> list[str]:
        """The label of each option, marked as a rival's."""
        return [f"rival: {option.label}" for option in self.menu.options]

    @cached_property
    def labels(self) -> list[str | None]:
        """Per type, the label of its likeliest choice if we do not serve it. None is opting out."""
        labels = [*self.option_labels, None]
        likeliest = np.column_stack([self.choices, 1 - self.buys]).argmax(axis=1)
        return [labels[choice] for choice in likeliest]

    @cached_property
    def utilities(self) -> Floats:
        """Types × options: the reward minus payment, under the action that is really performed."""
        chances, prices, _ = self.terms.options(self.behaviour.performed(self.terms))
        return self.real.rewards @ chances.T - prices

    @cached_property
    def surplus(self) -> Floats:
        """Per type, the reward minus payment that a user whom we do not serve really gets."""
        return (self.choices * self.utilities).sum(axis=1)

    def surplus_left_out(self, served: Floats) -> Floats:
        """Per type, its real surplus minus that on net rewards, given its chance of our service."""
        return served * self.values + (1 - served) * self.surplus

    def rival_share(self, served: Floats) -> float:
        """The share of all users who buy from a rival, given each type's chance of our service."""
        return float(self.real.shares @ ((1 - served).clip(min=0) * self.buys))

    def applied_to(self, real: InstanceKind) -> InstanceKind:
        """Another instance with the same actions, against the same rivals."""
        return real.net_of(Outside.of(real, self.menu, self.behaviour))

    def carried_to(self, real: InstanceKind) -> InstanceKind:
        """Another instance with the same users, to whom the rivals are worth the same."""
        return real.net_of(replace(self, real=real))


def listed_rivals(rival: object) -> list[Any]:
    """The argument `rival` as a list with an entry for each rival. The entries are not checked."""
    if rival is None:
        return []
    if isinstance(rival, Iterable) and not isinstance(rival, str | dict):
        return list(rival)
    return [rival]


def pooled_menu(rival: Rivals) -> Menu | None:
    """The argument `rival` as one menu, or None if no rival offers anything."""
    options: list[Option] = []
    for menu in listed_rivals(rival):
        if not isinstance(menu, Menu):
            raise InputError(
                f"rival: found a {type(menu).__name__}. Give a Menu or a list of them, as from "
                "load_menu."
            )
        options.extend(menu.options)
    return Menu(options) if options else None


def against(instance: InstanceKind, rival: Rivals, behaviour: Conduct) -> InstanceKind:
    """`instance` net of what `rival` is worth to its users. Without a rival it is unchanged.

    An instance that already faces rivals then faces these in their place.
    """
    menu = pooled_menu(rival)
    if menu is None:
        return instance
    instance.require_types()
    real = instance.real
    if behaviour.noise and (real.noise != behaviour.noise).any():
        real = real.replace(noise=behaviour.noise)
    known = instance.outside
    if known and known.real is real and known.menu == menu and known.behaviour == behaviour:
        return instance
    return real.net_of(Outside.of(real, menu, behaviour))


def with_real_rewards(instance: InstanceKind, rewards: Floats) -> InstanceKind:
    """`instance` with other real rewards, against any rivals that it faces."""
    changed = instance.real.replace(rewards=rewards)
    return instance.outside.applied_to(changed) if instance.outside else changed
