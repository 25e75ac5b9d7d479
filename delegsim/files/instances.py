"""Instance files."""

from importlib import import_module
from pathlib import Path
from typing import Any

from delegsim.files import limits
from delegsim.files.documents import Name, Number, Strict, locate, read_document, respelt, validated
from delegsim.files.probabilities import rescaled
from delegsim.files.writing import write_document
from delegsim.model import InputError, Instance
from delegsim.model.errors import located

INSTANCE_FORMAT = 1


class _Action(Strict):
    name: Name
    cost: Number
    probabilities: list[Number]
    counts: list[Number] | None = None


class _Type(Strict):
    name: Name
    share: Number
    rewards: list[Number]


class _InstanceFile(Strict):
    NEWEST_FORMAT = INSTANCE_FORMAT

    description: str = ""
    outcomes: list[Name]
    actions: list[_Action]
    types: list[_Type]


def load_instance(source: str | Path) -> Instance:
    """Read an instance from a JSON or TOML file, or by its bundled name.

    A file with an `effort` table in place of `actions` gives a ContinuousInstance.
    """
    path = locate(source, ".json")
    data = read_document(path)
    with located(path):
        data = respelt(data, ["effort", *limits.DIMENSIONS])
        limits.require_dimensions(
            **{key: len(data[key]) for key in limits.DIMENSIONS if isinstance(data.get(key), list)}
        )
        if "effort" in data and "actions" not in data:
            return import_module("delegsim.files.continuous").continuous_instance(data)
        file = validated(_InstanceFile, data)
        uncounted = [row for row, action in enumerate(file.actions) if action.counts is None]
        if 0 < len(uncounted) < len(file.actions):
            raise InputError(
                f"actions[{uncounted[0]}]: the key 'counts' is missing. "
                "Give counts for every action or for none."
            )
        return Instance(
            outcomes=file.outcomes,
            actions=[action.name for action in file.actions],
            costs=[action.cost for action in file.actions],
            probabilities=[
                rescaled(action.probabilities, f"{path}: actions[{row}] ({action.name!r})")
                for row, action in enumerate(file.actions)
            ],
            counts=None if uncounted else [action.counts or [] for action in file.actions],
            types=[kind.name for kind in file.types],
            shares=[kind.share for kind in file.types],
            rewards=[kind.rewards for kind in file.types],
            description=file.description,
        )


def instance_to_dict(instance: Instance) -> dict[str, Any]:
    """The instance as its file holds it."""
    actions = [
        {"name": name, "cost": float(cost), "probabilities": chances.tolist()}
        for name, cost, chances in zip(
            instance.actions, instance.costs, instance.probabilities, strict=True
        )
    ]
    if instance.counts is not None:
        for action, counts in zip(actions, instance.counts.tolist(), strict=True):
            action["counts"] = [int(n) if n.is_integer() and n < 2**53 else n for n in counts]
    return {
        "format": INSTANCE_FORMAT,
        **({"description": instance.description} if instance.description else {}),
        "outcomes": list(instance.outcomes),
        "actions": actions,
        "types": [
            {"name": name, "share": float(share), "rewards": rewards.tolist()}
            for name, share, rewards in zip(
                instance.types, instance.shares, instance.rewards, strict=True
            )
        ],
    }


def save_instance(instance: Instance, path: str | Path, overwrite: bool = False) -> None:
    """Write an instance: as TOML if the path ends in .toml, and otherwise as JSON."""
    write_document(path, instance_to_dict(instance), overwrite)
