import copy
import pickle

import numpy as np
import pytest

from delegsim import InputError, Instance

GOOD = {"probabilities": [[1, 0], [0.25, 0.75]], "costs": [0, 1], "rewards": [[0, 4], [0, 8]]}


def test_shares_are_weights_and_values_are_expected_rewards():
    instance = Instance(**GOOD, shares=[3, 1])
    assert instance.shares.tolist() == [0.75, 0.25]
    assert instance.values.tolist() == [[0, 3], [0, 6]]


@pytest.mark.parametrize(
    "clone", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_instances_and_their_copies_are_immutable(clone):
    rewards = np.array(GOOD["rewards"], dtype=float)
    instance = clone(Instance(**{**GOOD, "rewards": rewards}))
    rewards[0, 0] = 99
    assert instance == Instance(**GOOD)
    with pytest.raises(ValueError, match="read-only"):
        instance.costs[0] = 1
    with pytest.raises(AttributeError, match="replace"):
        instance.costs = [1, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probabilities": [[1, 0], [0.5, 0.6]]}, r"actions\[1\].*sum to 1.1"),
        ({"probabilities": [[1, 0], [1]]}, r"actions\[1\].*one per outcome"),
        ({"costs": [0, -1]}, r"actions\[1\].*cost"),
        ({"costs": [0]}, "cost entry for each"),
        ({"rewards": [[0, np.nan]]}, r"types\[0\].*finite"),
        ({"shares": [0, 0]}, "every share is 0"),
        ({"actions": ["a", "a"]}, "used twice"),
    ],
)
def test_faults_name_their_place(change, message):
    with pytest.raises(InputError, match=message):
        Instance(**{**GOOD, **change})


def test_valuations_become_sure_outcomes():
    instance = Instance.from_valuations([[1, 2, 0], [3, 0, 5]])
    assert instance.values.tolist() == [[1, 2, 0], [3, 0, 5]]
    assert not instance.costs.any()
