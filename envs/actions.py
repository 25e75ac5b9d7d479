"""The flat action: one number in [-1, 1] for each action that the provider can offer.

"Action" has two senses here. The provider's actions are the kinds of work that it can do, such as
running one model or another. A *flat action* is what an RL agent passes to `step`: an array with
one *entry* for each of those, which sets its price.

    Entry x        Price
    -1 or less     the action's floor
    up to 0.8      floor + (ceiling − floor) × ((x + 1) / 1.8)²
    above 0.8      the action is withheld

The floor is the lowest price at which the provider gains nothing by secretly doing other work. The
ceiling is the most that any type of user would pay, by the estimate. The price rises with the
square because values often span orders of magnitude. A contract pays what the floor's contract
pays plus a flat fee, so every menu made from a flat action is incentive compatible (IC).

Every environment in which the agent posts menus has a `PriceCodec`, as `env.unwrapped.codec`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from delegsim.envs.plumbing.action_checks import checked_entries
from delegsim.model import Floats, Instance, Ints, Menu
from delegsim.model.compiled import inlined
from delegsim.model.errors import InputError, require_amount, require_count
from delegsim.solvers.contracts.incentives import incentives

CEILING_ENTRY = 0.8
"""The entry that prices an action at its ceiling. Any higher entry withholds the action."""

HIGHEST_OFFERED_ENTRY = float(np.float32(CEILING_ENTRY))
"""The action space's float32 holds `CEILING_ENTRY` as this slightly higher number."""

WITHHELD_ENTRY = 1.0
"""The entry that this package writes for a withheld action."""


@inlined
def decode_prices(
    entries: Floats, slots: Ints, floors: Floats, ceilings: Floats, k: int, prices: Floats
) -> None:
    """Turn one flat action into prices, by the table above. The engines' kernels call it too.

    Args:
        entries: (slots,) the flat action.
        slots: (slots,) for each entry, the index of the action that it prices.
        floors: (actions,) infinite for an action that cannot be implemented.
        ceilings: (actions,)
        k: The most actions to offer. Those with the lowest entries are kept.
        prices: (actions,) output: the price of each action, or infinity if it is withheld.
    """
    for action in range(len(prices)):
        prices[action] = np.inf

    offered_count = 0
    for slot in range(len(slots)):
        action = slots[slot]
        position = (min(max(entries[slot], -1.0), CEILING_ENTRY) + 1) / (CEILING_ENTRY + 1)
        price = floors[action] + (ceilings[action] - floors[action]) * position**2
        # `&` and the sum below avoid branches, which random entries would make unpredictable.
        is_offered = (entries[slot] <= HIGHEST_OFFERED_ENTRY) & (floors[action] < np.inf)
        prices[action] = price if is_offered else np.inf
        offered_count += int(is_offered)

    # Withdraw the offered action with the highest entry until only k are left.
    for _ in range(offered_count - k):
        highest = -1
        for slot in range(len(slots)):
            still_offered = prices[slots[slot]] < np.inf
            if still_offered and (highest < 0 or entries[slot] >= entries[highest]):
                highest = slot
        prices[slots[highest]] = np.inf


class PriceCodec:
    """Turns flat actions into IC menus, and prices into flat actions.

    It holds only the provider's estimate, so an agent may use it without seeing the truth.

    Args:
        estimate: The instance as the provider believes it to be.
        delta: How far true rewards may lie from the estimate. Ceilings are higher by this much.
        k: The most options in a menu. If more are priced, those with the lowest entries stay.
        monotone: Whether payments must rise with the outcome, as in `solve`.
        safety: The margin by which contracts must be IC, as in `solve`.
        max_payment: The most that any outcome may pay. `menu` lowers a price that needs more.
        free: The outcomes that must cost nothing, as in `solve`.
        steps: The most amounts that a payment may take, as in `solve`.
        every_action: Give an entry to every action, and not only to those that can be implemented.
            The extra entries are ignored.
        slots: The index of the action that each entry prices, in place of the two rules above.
        ceiling: The highest price of every action, in place of its highest estimated value.

    Attributes:
        slots: For each entry, the index of the action that it prices.
        rules: The incentive constraints, with each action's `floors` and `cheapest` IC payments.
        ceilings: The highest price of each action.
    """

    def __init__(
        self,
        estimate: Instance,
        *,
        delta: float = 0.0,
        k: int | None = None,
        monotone: bool = False,
        safety: float = 0.0,
        max_payment: float | None = None,
        free: Sequence[str] = (),
        steps: int | None = None,
        every_action: bool = False,
        slots: Ints | None = None,
        ceiling: float | None = None,
    ) -> None:
        require_amount("delta", delta)
        require_amount("safety", safety)
        if k is not None:
            require_count("k", k)
        self.estimate = estimate
        self.k = k
        self.rules = incentives(estimate, monotone, safety, max_payment or np.inf, free, steps)
        highest_prices = estimate.values.max(axis=0) + delta if ceiling is None else ceiling
        self.ceilings = np.maximum(highest_prices, self.rules.floors)

        if slots is None:
            implementable = np.isfinite(self.rules.floors)
            slots = np.arange(len(implementable)) if every_action else np.flatnonzero(implementable)
            if len(slots) == 0:
                raise InputError(f"safety is {safety}, and no action can be implemented. Lower it.")
        self.slots = slots

    @property
    def space(self) -> Box:
        """A new Gymnasium space of the flat actions."""
        return Box(-1, 1, self.slots.shape, np.float32)

    def prices(self, action: Any) -> Floats:
        """The price of each of the instance's actions, or infinity where it is withheld."""
        entries = checked_entries(action, self.slots.shape)
        prices = np.empty(len(self.ceilings))
        most_options = self.k or len(prices)
        decode_prices(entries, self.slots, self.rules.floors, self.ceilings, most_options, prices)
        return prices

    def menu(self, action: Any) -> Menu:
        """The menu that a flat action posts. A `Menu` is checked against `k` and returned as is."""
        if not isinstance(action, Menu):
            return self.rules.menu_with_fees(self.estimate.actions, self.prices(action))
        if self.k is not None and len(action) > self.k:
            raise InputError(f"action: the menu has {len(action)} options. Post at most {self.k}.")
        return action

    def action(self, prices: Floats) -> Floats:
        """The flat action that comes nearest to these prices, one for each action.

        An infinite price withholds its action. An optimal menu leaves users exactly indifferent,
        and rounding can change what they then choose. To post one exactly, pass `step` the `Menu`.
        """
        floors = self.rules.floors[self.slots]
        ceilings = self.ceilings[self.slots]
        wanted = np.asarray(prices, float)[self.slots]
        with np.errstate(invalid="ignore", divide="ignore"):
            share_of_range = np.nan_to_num((wanted - floors) / (ceilings - floors))
        position = np.sqrt(share_of_range.clip(0, 1))
        entries = np.minimum(position * (CEILING_ENTRY + 1) - 1, CEILING_ENTRY)
        return np.where(np.isfinite(wanted), entries, WITHHELD_ENTRY)
