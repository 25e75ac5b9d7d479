"""Menu files."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from delegsim.files.documents import Name, Number, Strict, read_document, respelt, validated
from delegsim.files.probabilities import rescaled
from delegsim.files.spelling import match
from delegsim.files.writing import write_document
from delegsim.model import Contract, InputError, Instance, Menu, Option
from delegsim.model.errors import located
from delegsim.model.menu import MENU_FORMAT
from delegsim.model.terms import Terms


class _Contract(Strict):
    action: Name
    payments: list[Number]


class _Draw(_Contract):
    probability: Number


class _Option(Strict):
    action: Name | None = None
    payments: list[Number] | None = None
    lottery: list[_Draw] | None = None


def _sure_or_lottery(option: Any) -> _Option:
    checked = _Option.model_validate(option)
    given = [key for key, value in checked if value is not None]
    if given not in (["action", "payments"], ["lottery"]):
        raise InputError(
            f"found {' and '.join(given) or 'no key'}. Give action and payments, or a lottery."
        )
    return checked


class _MenuFile(Strict):
    NEWEST_FORMAT = MENU_FORMAT

    options: list[Annotated[_Option, BeforeValidator(_sure_or_lottery)]]


def load_menu(path: str | Path, instance: object = None) -> Menu:
    """Read a menu from a JSON or TOML file, or from the whole output of `solve --json`.

    Given a finite `instance`, the menu is checked against it, and action names may differ from
    its own in case.
    """
    document = read_document(path)
    with located(path):
        document = respelt(document, ["menu"])
        options = []
        for row, entry in enumerate(validated(_MenuFile, document.get("menu", document)).options):
            with located(f"options[{row}]"):
                options.append(_option(entry, instance, f"{path}: options[{row}]"))
        menu = Menu(options)
        if isinstance(instance, Instance):
            Terms(instance, menu)
        return menu


def _option(entry: _Option, instance: object, place: str) -> Option:
    def named(action: str) -> str:
        return (
            match("action", action, instance.actions) if isinstance(instance, Instance) else action
        )

    if entry.lottery is None:
        return Option([Contract(named(entry.action or ""), entry.payments or ())])
    chances = [draw.probability for draw in entry.lottery]
    if sum(chances) > 1:  # a sum below 1 is meant: the rest is no service
        chances = list(rescaled(chances, place))
    contracts = []
    for position, (draw, chance) in enumerate(zip(entry.lottery, chances, strict=True)):
        with located(f"lottery[{position}]"):
            contracts.append(Contract(named(draw.action), draw.payments, chance))
    return Option(contracts)


def save_menu(menu: Menu, path: str | Path, overwrite: bool = False) -> None:
    """Write a menu: as TOML if the path ends in .toml, and otherwise as JSON."""
    write_document(path, menu.to_dict(), overwrite)
