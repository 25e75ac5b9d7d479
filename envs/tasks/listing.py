"""The list of tasks. `import delegsim` reads it to register their ids, so it imports nothing."""

from typing import NamedTuple

LEVELS = 4
"""Each task has this many levels of difficulty, which are numbered from 1."""


class Task(NamedTuple):
    """One task of the suite.

    Attributes:
        env_id: The id of its Gymnasium environment.
        skill: What an agent must do to score well.
        swept: What its levels change.
        levels: The setting of each level, easiest first.
        needs_learning: Whether the agent is told less than it needs to post the best menus.
        steps: The length of an episode.
    """

    env_id: str
    skill: str
    swept: str
    levels: tuple[float, ...]
    needs_learning: bool
    steps: int = 100


TASKS: dict[str, Task] = {
    "unknown-types": Task(
        "delegsim/BenchUnknownTypes-v0",
        skill="explore to find what users would pay",
        swept="users per step",
        levels=(100, 50, 20, 10),
        needs_learning=True,
    ),
    "scattered": Task(
        "delegsim/BenchScattered-v0",
        skill="carry what one menu shows over to others",
        swept="users per step",
        levels=(100, 50, 20, 10),
        needs_learning=True,
    ),
    "wrong-estimate": Task(
        "delegsim/BenchWrongEstimate-v0",
        skill="start from the estimate, and correct it",
        swept="spread of the errors",
        levels=(0.05, 0.1, 0.2, 0.4),
        needs_learning=True,
    ),
    "drift": Task(
        "delegsim/BenchDrift-v0",
        skill="notice that users have changed",
        swept="changes in an episode",
        levels=(1, 2, 4, 8),
        needs_learning=True,
    ),
    "rival": Task(
        "delegsim/BenchRival-v0",
        skill="answer a rival's prices while learning",
        swept="changes of the rival's menu",
        levels=(2, 4, 9, 19),
        needs_learning=True,
    ),
    "noise": Task(
        "delegsim/BenchNoise-v0",
        skill="allow for users who choose with noise",
        swept="noise",
        levels=(0.01, 0.02, 0.04, 0.08),
        needs_learning=False,
    ),
    "queue": Task(
        "delegsim/BenchQueue-v0",
        skill="price for the length of the queue",
        swept="arrivals per mean service time",
        levels=(5, 10, 20, 50),
        needs_learning=False,
        steps=1000,
    ),
    "retention": Task(
        "delegsim/BenchRetention-v0",
        skill="allow for customers who leave after poor results",
        swept="the outcome that satisfies a customer",
        levels=(5, 6, 7, 8),
        needs_learning=False,
    ),
}
