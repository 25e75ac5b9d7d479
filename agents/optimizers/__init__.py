"""Agents that take their estimate as given, and post the best menu that they can find for it.

`by_method` has an agent for each solver method, and `oracle` the one that is told the truth.
`queue_aware` posts a menu for each state of a queue. It builds on `agents/capacity.py`, which posts
one fixed menu in such a market. `retention_aware` designs for customers who remember.
"""

from delegsim.agents.optimizers.by_method import Discretized, Optimizer
from delegsim.agents.optimizers.oracle import Oracle

__all__ = ["Discretized", "Optimizer", "Oracle"]
