"""What a provider posts: options, each one contract or a public lottery over several."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from delegsim.model.errors import InputError, require_amount
from delegsim.model.instance import SUM_TOLERANCE

MENU_FORMAT = 1


@dataclass(frozen=True, init=False)
class Contract:
    """A promised action and a payment per outcome, drawn with `probability` within its option."""

    action: str
    payments: tuple[float, ...]
    probability: float

    def __init__(self, action: str, payments: Iterable[float], probability: float = 1.0) -> None:
        payments = tuple(payments)
        for position, payment in enumerate(payments):
            require_amount(f"payments[{position}]", payment)
        require_amount("probability", probability)
        vars(self).update(
            action=str(action),
            payments=tuple(float(payment) + 0.0 for payment in payments),  # + 0.0 mends -0.0
            probability=float(probability),
        )


@dataclass(frozen=True, init=False)
class Option:
    """One thing a user may choose. Probability left over means no service and no payment."""

    contracts: tuple[Contract, ...]

    def __init__(self, contracts: Iterable[Contract]) -> None:
        vars(self).update(contracts=tuple(contracts))
        if not self.contracts:
            raise InputError("lottery: it is empty. Add a contract or remove the option.")
        total = sum(contract.probability for contract in self.contracts)
        if total > 1 + SUM_TOLERANCE:
            raise InputError(f"lottery: probabilities sum to {total:.9g}. Make that at most 1.")

    @property
    def is_lottery(self) -> bool:
        """Whether chance decides what the user gets."""
        return len(self.contracts) > 1 or self.contracts[0].probability != 1

    @property
    def label(self) -> str:
        """The option in a few words."""
        if not self.is_lottery:
            return self.contracts[0].action
        return " + ".join(f"{100 * c.probability:.3g}% {c.action}" for c in self.contracts)


@dataclass(frozen=True, init=False)
class Menu:
    """The options on offer. A bare Contract stands for an option with that contract alone."""

    options: tuple[Option, ...]

    def __init__(self, options: Iterable[Option | Contract] = ()) -> None:
        vars(self).update(
            options=tuple(Option([one]) if isinstance(one, Contract) else one for one in options)
        )

    def __len__(self) -> int:
        return len(self.options)

    def to_dict(self) -> dict[str, Any]:
        """The menu as its file holds it."""

        def entry(contract: Contract) -> dict[str, Any]:
            return {"action": contract.action, "payments": list(contract.payments)}

        options = [
            {"lottery": [{"probability": c.probability, **entry(c)} for c in option.contracts]}
            if option.is_lottery
            else entry(option.contracts[0])
            for option in self.options
        ]
        return {"format": MENU_FORMAT, "options": options}
