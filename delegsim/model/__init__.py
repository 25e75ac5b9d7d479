"""Instances, menus, the choice rule and exact evaluation."""

from delegsim.model.errors import InputError
from delegsim.model.evaluation import Evaluation, evaluate
from delegsim.model.feedback import Feedback
from delegsim.model.instance import Instance
from delegsim.model.menu import Contract, Menu, Option

__all__ = [
    "Contract",
    "Evaluation",
    "Feedback",
    "InputError",
    "Instance",
    "Menu",
    "Option",
    "evaluate",
]
