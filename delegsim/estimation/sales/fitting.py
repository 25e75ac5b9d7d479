"""`fit_types`: from a sales log to an instance.

`delegsim fit-types` makes its flags from this function's signature. The command line must start
quickly, so the modules that do the work are imported only when it is called.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from delegsim.model import InputError, Instance, require_count
from delegsim.model.caveats import SALES_PREFIX, caveat, collect_caveats
from delegsim.model.errors import PYTHON, Flag, options_written_as
from delegsim.model.inputs import plain
from delegsim.model.text import Column

if TYPE_CHECKING:
    from pandas import DataFrame

    from delegsim.estimation.sales.estimate import Assumptions

MOST_REQUESTED_TYPES = 30


def fit_types(
    sales: "str | Path | DataFrame | Iterable[str | Path]",
    *,
    chosen: Column | None = None,
    price: Column | None = None,
    action: Column | None = None,
    visit: Column | None = None,
    customer: Column | None = None,
    count: Column | None = None,
    payments: Iterable[str] | None = None,
    wide: Iterable[str] | None = None,
    rename: Mapping[str, str] | Iterable[str] | None = None,
    records: str | None = None,
    where: str | Iterable[str] | Mapping[str, object] | None = None,
    instance: Instance | str | Path | None = None,
    spread: float | Sequence[float] | None = None,
    fresh: bool = False,
    types: int | None = None,
    unordered: bool = False,
    seed: int = 0,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    progress: Callable[[str], object] | None = None,
) -> Instance:
    """Estimate users' shares, rewards and noise from the prices shown and what was bought.

    The model is a latent-class logit. A customer keeps one type θ, takes option i with a chance
    proportional to exp((V[θ, i] − price_i) / T_θ), and opts out with a weight of 1. A log of a few
    menus, such as a price test, updates the instance's own types, unless it contradicts them. What
    the log cannot tell is refused, or issued as a `delegsim.Note` and stored with the instance.

    Args:
        sales: A table with a row per option shown, in any form that `fit` reads.
        chosen: The column that says whether the option was taken. With a count, it may hold the
            number of sales. In a wide log it names the action taken.
        price: The column of prices. It is not needed where the log has payments per outcome.
        action: The column that names the option. Without it there is one product.
        visit: The column that names the visit. Without it each row is a visit.
        customer: The column that names the customer, who keeps one type over all visits.
        count: The column that says how many identical visits a row stands for.
        payments: The columns of payments, worst outcome first. Those headed "pay if OUTCOME" are
            found without it.
        wide: The actions of a log with a row per visit. In the names of price and payment columns,
            {} stands for the action.
        rename: Other names for the log's actions, each as OLD=NEW. In Python it may be a dict.
        records: The dotted path to the list of rows in a nested document.
        where: Use only the rows in which a column has a value, as in `country=DE`.
        instance: The instance whose actions were shown. Without it each product is an action
            that costs nothing.
        spread: Start from the instance's types, with this relative error in their rewards. For a
            log of a few menus it is 0.3 by default, or 0 if the types were fitted to sales.
        fresh: Disregard the instance's types, and fit the log alone.
        types: Fit this many types to the log alone. By default the sales decide.
        unordered: Rewards need not rise with the outcome.
        seed: The seed of the search and of the draws.
        decimal: The file's decimal sign, where it does not show it.
        encoding: The file's code page, such as cp932, where it does not show it.
        sheet: The log's sheet in a workbook.
        progress: Called with the name of the step under way.

    Returns:
        The instance. Its `sales` holds the evidence, and the draws that truths come from.

    Examples:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"usd": [4, 4, 8, 8], "sold": [1, 0, 1, 0], "n": [75, 25, 25, 75]})
        >>> shop = delegsim.fit_types(log, price="usd", chosen="sold", count="n")
        >>> shop.rewards.round(2)
        array([[6.]])
    """
    arguments = dict(locals())

    from delegsim.estimation.sales.estimate import estimate_types
    from delegsim.estimation.sales.log import read_sales
    from delegsim.estimation.sales.settings import SalesSettings, parse_renames
    from delegsim.files import load_instance
    from delegsim.files.documents.schema import validate

    with options_written_as(PYTHON), collect_caveats() as caveats:
        if chosen is None:
            raise InputError("say which column holds the sales, with ", Flag("chosen"), ".")
        reading = {
            key: plain(arguments[key]) for key in SalesSettings.model_fields if key != "rename"
        }
        settings = validate(SalesSettings, reading | {"rename": parse_renames(rename)})
        seed = plain(seed)
        require_count("seed", seed, least=0)
        if isinstance(instance, str | Path):
            instance = load_instance(instance)
        if not isinstance(instance, Instance | None):
            raise InputError(
                "instance: it has no list of actions. Give one that has, or leave it out."
            )
        assumptions = _checked_assumptions(
            instance, plain(types), spread, plain(fresh), plain(unordered)
        )

        log = read_sales(sales, settings, instance)
        fitted = estimate_types(log, assumptions, seed, progress or _ignore_progress)
        if instance is None:
            caveat(
                "without an instance, every product costs 0. Put in your costs before you solve."
            )

    # An earlier fit's caveats were about types that are now replaced.
    kept = [text for text in fitted.notes if not text.startswith(SALES_PREFIX)]
    return fitted.replace(notes=[*kept, *(SALES_PREFIX + text for text in caveats)])


def _checked_assumptions(
    instance: Instance | None,
    types: int | None,
    spread: float | Sequence[float] | None,
    fresh: bool,
    unordered: bool,
) -> "Assumptions":
    from delegsim.estimation.sales.estimate import Assumptions
    from delegsim.uncertainty.errors import checked_spread

    for name, switch in (("fresh", fresh), ("unordered", unordered)):
        if not isinstance(switch, bool):
            raise InputError(f"{name} is {switch!r}. Give True or False.")
    if types is not None:
        require_count("types", types)
        if types > MOST_REQUESTED_TYPES:
            raise InputError(
                f"types is {types}. Give at most {MOST_REQUESTED_TYPES}, or leave it to the data."
            )
    spreads = None
    if spread is not None:
        if instance is None or not instance.types:
            raise InputError(
                "a spread is the error in types that you already have. Give ",
                Flag("instance"),
                " with types, or leave out the spread.",
            )
        if fresh or types:
            raise InputError(
                "a spread starts from the instance's types, and ",
                Flag("fresh", True) if fresh else Flag("types"),
                " replaces them. Give one of the two.",
            )
        spreads = np.full(len(instance.types), checked_spread(instance, spread))
    return Assumptions(types, spreads, fresh, rising=not unordered)


def _ignore_progress(step: str) -> None:
    pass
