"""A menu as a spreadsheet."""

from delegsim.files.writing import csv_bytes
from delegsim.model import Instance, Menu, evaluate

_COLUMNS = ["option", "action", "probability", "price", "cost", "take_up"]


def price_list_csv(instance: Instance, menu: Menu) -> bytes:
    """One row per contract, with its payment for each outcome. A lottery's rows share an option."""
    import pandas as pd

    take_up = evaluate(instance, menu).take_up
    rows = []
    for number, option in enumerate(menu.options):
        for contract in option.contracts:
            action = instance.index(contract.action)
            price = instance.probabilities[action] @ contract.payments
            figures = price, instance.costs[action], take_up[number]
            tidy = [float(f"{figure:.12g}") for figure in figures]  # without rounding noise
            rows.append(
                [number + 1, contract.action, contract.probability, *tidy, *contract.payments]
            )
    payments = [f"pay if {outcome}" for outcome in instance.outcomes]
    table = csv_bytes(pd.DataFrame(rows, columns=[*_COLUMNS, *payments]))
    # Excel reads UTF-8 only behind a byte-order mark.
    return table if table.isascii() else b"\xef\xbb\xbf" + table
