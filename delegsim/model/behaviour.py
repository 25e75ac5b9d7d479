"""How users choose and what the provider really does, with the exact expectation of both."""

from dataclasses import dataclass

import numpy as np

from delegsim.model.any_instance import AnyInstance
from delegsim.model.choice import Floats, Ints, choice_chances
from delegsim.model.errors import note, require_amount, unknown_name_error
from delegsim.model.inputs import make_plain
from delegsim.model.menu import Menu
from delegsim.model.outside import Rivals, against
from delegsim.model.terms import Terms

PROVIDERS = ("honest", "strategic")


@dataclass(frozen=True, kw_only=True)
class Behaviour:
    """Departures from an honest provider and exactly rational, trusting users.

    With a noise T above 0, a user takes option i with a chance proportional to exp(u_i / T), where
    u_i is its utility, and opts out with a weight of 1.

    Args:
        provider: "honest" keeps its promise. "strategic" does whatever pays best, and the
            promised action on a tie.
        cheat_above: A strategic provider cheats only for a gain above this amount of money.
        sceptical: Users foresee what the provider will really do, instead of taking its word.
        noise: The noise in every user's choices, in money. At 0, each type keeps the noise that
            the instance gives it.

    Examples:
        >>> delegsim.Behaviour(provider="strategic", noise=0.1).sceptical
        False
    """

    provider: str = "honest"
    cheat_above: float = 0.0
    sceptical: bool = False
    noise: float = 0.0

    def __post_init__(self) -> None:
        make_plain(self)
        if self.provider not in PROVIDERS:
            raise unknown_name_error("provider", self.provider, PROVIDERS)
        require_amount("cheat_above", self.cheat_above)
        require_amount("noise", self.noise)

    def performed(self, terms: Terms) -> Ints:
        """Per contract, the action that the provider really takes."""
        if self.provider == "honest":
            for name in ("cheat_above", "sceptical"):
                if getattr(self, name):
                    note(f"{name} changes nothing while the provider is honest. Make it strategic.")
            return terms.promised
        return np.where(terms.slack > self.cheat_above, terms.tempting, terms.promised)

    def cheats_above(self) -> float:
        """The gain above which the provider breaks a promise. It is infinite for an honest one."""
        return np.inf if self.provider == "honest" else self.cheat_above

    def foreseen(self, terms: Terms) -> tuple[Floats, Floats]:
        """The utilities (types × options) and margins as users expect them."""
        believed = self.performed(terms) if self.sceptical else terms.promised
        chances, prices, margins = terms.options(believed)
        return terms.instance.rewards @ chances.T - prices, margins

    def noise_of(self, instance: AnyInstance) -> Floats:
        """Per type, its noise under this behaviour."""
        if self.noise:
            return np.full(len(instance.types), float(self.noise))
        return instance.noise

    def choices(self, terms: Terms) -> Floats:
        """Per type, the chance of taking each option of a menu, and last of opting out."""
        instance = terms.instance
        utilities, margins = self.foreseen(terms)
        return choice_chances(utilities, margins, instance.tolerance, self.noise_of(instance))


@dataclass(frozen=True)
class Expectation:
    """Exact means per arriving user.

    Attributes:
        profit, user_surplus: what each side really gets.
        served: the share of users who get a job done.
        cheat_rate: the share of jobs on which the provider breaks its promise.
        user_loss: the surplus that users lose by that, given what they chose.
        rival_share: the share of users who buy from a rival, or None without one.
    """

    profit: float
    user_surplus: float
    served: float
    cheat_rate: float
    user_loss: float
    rival_share: float | None = None


def expect(
    instance: AnyInstance, menu: Menu, behaviour: Behaviour | None = None, *, rival: Rivals = None
) -> Expectation:
    """Work out the exact means that `simulate` converges to under a behaviour.

    The profit is Σ_θ ξ_θ Σ_i P(θ takes i) × (the margin of i under the action really performed).

    Args:
        instance: The problem.
        menu: Any menu over its actions.
        behaviour: How users choose and what the provider does. By default users are rational and
            the provider is honest, which gives the profit of `evaluate`.
        rival: A rival's menu over the same actions, or several. Users may buy there instead.

    Returns:
        Profit and surplus per user, and how often the provider cheats.

    Examples:
        >>> instance = delegsim.load_instance("swe-bench")
        >>> flat = delegsim.Menu([delegsim.Contract("gpt-5", [5, 5])])
        >>> delegsim.expect(instance, flat, delegsim.Behaviour(provider="strategic")).cheat_rate
        1.0
    """
    instance.require_types()
    behaviour = behaviour or Behaviour()
    return expect_terms(Terms(against(instance, rival, behaviour), menu), behaviour)


def expect_terms(terms: Terms, behaviour: Behaviour) -> Expectation:
    """`expect`, for a menu that is already in the form of `Terms`."""
    instance = terms.instance
    performed = behaviour.performed(terms)
    taken = behaviour.choices(terms)[:, :-1]
    demand = instance.shares[:, None] * taken

    def surplus(actions: Ints) -> float:
        chances, prices, _ = terms.options(actions)
        return float((demand * (instance.rewards @ chances.T - prices)).sum())

    _, _, margins = terms.options(performed)
    jobs_by_contract = demand.sum(axis=0) @ terms.lotteries
    jobs = jobs_by_contract.sum()
    cheated_jobs = jobs_by_contract[performed != terms.promised].sum()
    real_surplus = surplus(performed)
    user_loss = surplus(terms.promised) - real_surplus
    rival_share = None
    if instance.outside:
        served = taken @ terms.lotteries.sum(axis=1)
        real_surplus += float(instance.shares @ instance.outside.surplus_left_out(served))
        rival_share = instance.outside.rival_share(served)
    return Expectation(
        profit=float(instance.shares @ (taken @ margins)),
        user_surplus=real_surplus,
        served=float(jobs),
        cheat_rate=float(cheated_jobs / jobs) if jobs else 0.0,
        user_loss=user_loss,
        rival_share=rival_share,
    )
