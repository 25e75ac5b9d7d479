"""A price list as a customer would read it, for the terminal and the pages alike.

A payment is printed in full if it is a round amount. Any other is shortened and marked "about",
with a remark: a contract sits close to the edge of what keeps the provider honest, so a shortened
amount may not have the menu's trust.
"""

import itertools
import math
import re
from dataclasses import dataclass
from typing import Any

from delegsim.model.text import amount, percent, with_unit
from delegsim.report.wording import LONGEST_NAME, money, option_name, shorten
from delegsim.study.flat_price import round_step

PriceList = list[dict[str, Any]]
"""A record per option, from `summaries.price_list`."""

MOST_BANDS = 6
"""A sentence lists up to this many bands of outcomes. More need a table."""

ROUND_DIGITS = 6
"""An amount is round if it is in whole hundredths, or has at most this many significant digits."""

FLOAT_ERROR = 1e-12


@dataclass(frozen=True)
class OptionText:
    """One option of a price list, ready to show.

    Attributes:
        name: the action that it promises.
        work: how to run that action, if its name leaves that open.
        terms: what a customer pays, such as "$6.60 per resolved task, nothing otherwise".
        demand: sentences on its mean price and on who takes it.
    """

    name: str
    work: str
    terms: str
    demand: str


def option_texts(
    price_list: PriceList, outcomes: list[str], unit: str, *, is_continuous: bool
) -> list[OptionText]:
    """The text of each option."""
    return [
        OptionText(
            name=shorten(option_name(option, is_continuous=is_continuous), LONGEST_NAME),
            work=option.get("work", ""),
            terms=_describe_terms(option, outcomes, unit),
            demand=_describe_demand(option, unit),
        )
        for option in price_list
    ]


def posting_remarks(price_list: PriceList, *, in_scenario: bool) -> list[str]:
    """What to do before posting a price list that is not round, or that has too many amounts."""
    contracts = [contract for option in price_list for contract in option["payments"]]
    payments = list(itertools.chain(*contracts))
    remarks = []
    if not all(map(is_round, payments)):
        step = f"{round_step(max(payments)):g}"
        setting = f"set round_to = {step}" if in_scenario else f"solve with --round-to {step}"
        remarks.append(
            "These payments are not round. Posted as printed, they may not have the stated trust "
            f"or profit, so {setting} before you post them."
        )
    if any(len(_bands(contract)) > MOST_BANDS for contract in contracts):
        setting = "set steps = 3" if in_scenario else "solve with --steps 3"
        remarks.append(f"For a few amounts that rise with the outcome, {setting}.")
    return remarks


def needs_table(price_list: PriceList) -> bool:
    """Whether the options' sentences leave out some payment."""
    return any(
        len(option["payments"]) > 1 or len(_bands(option["payments"][0])) > MOST_BANDS
        for option in price_list
    )


def is_round(payment: float) -> bool:
    """Whether `payment_text` gives the payment in full."""
    return _in_full(payment) is not None


def payment_text(payment: float) -> str:
    """A round payment in full, as in "4", "6.60" or "0.0125". Any other has four digits."""
    return _in_full(payment) or amount(payment)


def payment_in_money(payment: float, unit: str) -> str:
    """A payment with its unit, after "about" if it is shortened."""
    text = with_unit(payment_text(payment), unit)
    return text if is_round(payment) else f"about {text}"


def _in_full(payment: float) -> str | None:
    candidates = [f"{payment + 0.0:,.0f}", f"{payment:,.2f}", f"{payment:,.{ROUND_DIGITS}g}"]
    for text in candidates:
        if math.isclose(float(text.replace(",", "")), payment, rel_tol=FLOAT_ERROR):
            return text
    return None


def _bands(payments: list[float]) -> list[range]:
    """The runs of neighbouring outcomes that pay one amount above 0, as their positions."""
    bands = []
    for text, run in itertools.groupby(range(len(payments)), lambda at: payment_text(payments[at])):
        positions = list(run)
        if text != "0":
            bands.append(range(positions[0], positions[-1] + 1))
    return bands


def _describe_terms(option: dict[str, Any], outcomes: list[str], unit: str) -> str:
    contracts = option["payments"]
    if len(contracts) > 1:
        terms = f"one of {len(contracts)} contracts, drawn by lot (see the table of payments)"
    else:
        terms = _describe_contract(contracts[0], outcomes, unit)
    chance_of_no_job = percent(1 - option.get("served", 1))
    if chance_of_no_job != "0%":
        terms += f", with a chance of {chance_of_no_job} of no job and no payment"
    return terms


def _describe_contract(payments: list[float], outcomes: list[str], unit: str) -> str:
    bands = _bands(payments)
    if not bands:
        return "nothing, whatever the outcome"
    if len(bands) > MOST_BANDS:
        return f"one of {len(bands)} amounts, by the outcome (see the table of payments)"

    amounts = [payment_in_money(payments[band[0]], unit) for band in bands]
    paid_outcomes = sum(map(len, bands))
    if len(bands) == 1 and paid_outcomes == len(outcomes):
        return f"{amounts[0]} per job, whatever the outcome"
    if paid_outcomes == 1 and re.fullmatch("[a-z]{3,}ed", outcomes[bands[0][0]]):
        clauses = [f"{amounts[0]} per {outcomes[bands[0][0]]} task"]
    else:
        clauses = [
            f"{paid} {_describe_band(band, outcomes)}"
            for paid, band in zip(amounts, bands, strict=True)
        ]
    if paid_outcomes < len(outcomes):
        clauses.append("nothing otherwise")
    return ", ".join(clauses)


def _describe_band(band: range, outcomes: list[str]) -> str:
    first = shorten(outcomes[band[0]])
    last = shorten(outcomes[band[-1]])
    if len(band) == 1:
        return f"if “{first}”"
    if len(band) == 2:
        return f"if “{first}” or “{last}”"
    return f"from “{first}” to “{last}”"


def _describe_demand(option: dict[str, Any], unit: str) -> str:
    payments = list(itertools.chain(*option["payments"]))
    sentences = []
    if min(payments) != max(payments) or option.get("served", 1) != 1:
        sentences.append(f"The mean price is {money(option['price'], unit)}.")
    if "take_up" in option:
        sentences.append(_describe_take_up(option, unit))
    return " ".join(sentences)


def _describe_take_up(option: dict[str, Any], unit: str) -> str:
    """The share of users who take an option. If there are none, it says when some would."""
    when_sold = option.get("when_sold", "")
    if percent(option["take_up"]) != "0%":
        return f"{percent(option['take_up'])} of users take it. {when_sold}".rstrip()
    if when_sold:
        return when_sold
    nearest = option.get("nearest_buyer")
    if option["take_up"] > 0:
        if nearest:
            return "It is no type's first choice, and under 0.1% of users take it, by noise."
        return "Under 0.1% of users take it."
    if not nearest:
        return "On the estimate nobody takes it, so it sells only if the estimate is off."
    return (
        f"On the estimate nobody takes it. It sells once it is worth "
        f"{extra_worth(nearest, unit)} more to {shorten(nearest['type'])}, against what that type "
        "does now."
    )


def extra_worth(nearest_buyer: dict[str, Any], unit: str) -> str:
    """How much more an option would have to be worth to its nearest buyer."""
    return money(nearest_buyer["gap"], unit) if nearest_buyer["gap"] else "the least bit"
