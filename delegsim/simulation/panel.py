"""Serving one seed's users under many menus, without drawing them again for each.

Runs from one seed meet the same users, and each user has the same uniform number for its outcome.
Where every type makes one sure choice of one sure contract, a menu only decides where those numbers
are cut into outcomes. So a panel keeps each type's numbers in rising order, and a binary search
counts the jobs of each outcome. The counts are exactly those of `Service.serve`.
"""

from functools import lru_cache

import numpy as np

from delegsim.model import Floats
from delegsim.simulation.rounds import Service
from delegsim.simulation.sampling import CategoricalSampler, Streams

MOST_USERS = 1 << 16
"""Panels of up to so many users are kept. Together they take at most 64 MB."""

LEAST_USERS_PER_TYPE = 100
"""With fewer, a search for each type takes longer than drawing the users."""


def sampled_profit(service: Service, users: int, seed: int) -> tuple[float, float]:
    """The mean profit per user and its standard error, as `simulate` gives them for this seed."""
    shares = service.terms.instance.shares
    is_sure = service.option_by_type.certain and service.contract_by_option.certain
    if not (is_sure and LEAST_USERS_PER_TYPE * len(shares) <= users <= MOST_USERS):
        run = service.serve(users, Streams(seed))
        return run.mean_profit, run.std_error

    contract_by_type = service.contract_by_option.likeliest[service.option_by_type.likeliest]
    cuts = service.outcome_by_contract.sums
    jobs_up_to_outcome = np.zeros(cuts.shape, dtype=np.int64)
    panel = user_panel(tuple(shares.tolist()), users, seed)
    for contract, numbers in zip(contract_by_type, panel, strict=True):
        jobs_up_to_outcome[contract] += numbers.searchsorted(cuts[contract])
    jobs = jobs_up_to_outcome.copy()
    jobs[:, 1:] -= jobs_up_to_outcome[:, :-1]
    return service.profit_and_error(users, jobs[:-1])  # the last row is of users without a job


@lru_cache(maxsize=128)
def user_panel(shares: tuple[float, ...], users: int, seed: int) -> list[Floats]:
    """Per type, the uniform numbers that decide its users' outcomes, in rising order."""
    streams = Streams(seed)
    sampler = CategoricalSampler(np.array([shares]))
    types = sampler.draw(np.zeros(users, dtype=np.intp), streams.types)
    numbers = streams.outcomes.random(users)
    return [np.sort(numbers[types == position]) for position in range(len(shares))]
