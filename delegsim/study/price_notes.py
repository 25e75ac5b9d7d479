"""Every note that bears on a menu's prices, as sentences that can be stored and shown on a page."""

import warnings

from delegsim.model import AnyInstance, Menu
from delegsim.model.caveats import as_shown, collect_caveats
from delegsim.model.errors import Note, OptionSyntax
from delegsim.solvers.menu_notes import note_falling_payment, note_untried_prices
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.notes import note_truths


def price_notes(
    instance: AnyInstance, menu: Menu, errors: Errors, syntax: OptionSyntax
) -> list[str]:
    """The notes on this menu, then those on its truths, then those stored with the instance.

    None of them is issued here: `solve` and `fit` have done that, or the caller prints them.
    `syntax` is how the reader sets the options of a solve.
    """
    with collect_caveats() as found, warnings.catch_warnings(action="ignore", category=Note):
        note_untried_prices(instance, menu)
        with collect_caveats(syntax) as on_payments:
            note_falling_payment(instance, menu)
        found += on_payments
        note_truths(instance, errors)
    return list(dict.fromkeys([*found, *as_shown(instance.notes)]))
