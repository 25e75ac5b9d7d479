"""The users who arrive in a market, each with every random number that it may need.

`Station` takes them one at a time. Nothing here depends on the menu or on the periods, so two runs
from one seed meet the same users at the same times, with the same patience and service times.

Poisson arrivals at a varying rate come from the time transformation (Çinlar, Introduction to
Stochastic Processes, 1975). Let Λ(t) be the expected number of arrivals before the time t. If
s_1, s_2, ... are the points of a Poisson process of rate 1, the arrivals are at Λ⁻¹(s_i).
"""

from collections.abc import Iterator
from itertools import chain, count, repeat

import numpy as np

from delegsim.model import Floats, Instance
from delegsim.model.market import Duration, Market
from delegsim.simulation.sampling import CategoricalSampler, Streams

USERS_PER_BLOCK = 1024
"""Users are drawn in blocks, because NumPy is slow at drawing one number at a time."""

BISECTION_STEPS = 40
"""This finds a probability to within 2⁻⁴⁰."""


class ServiceTimes(dict[int, list[float]]):
    """For one block of users, `times[action][user]` is how long that user's job would take.

    Each user has one uniform number, which gives its time under every action. An action's times
    are computed on first use, because most actions are never performed.
    """

    def __init__(self, durations: list[Duration], uniforms: Floats) -> None:
        self._durations = durations
        self._uniforms = uniforms

    def __missing__(self, action: int) -> list[float]:
        times = self._durations[action].quantiles(self._uniforms).tolist()
        self[action] = times
        return times


User = tuple[float, int, int, float, float, float, float, int, ServiceTimes]
"""One arrival, as a plain tuple because the event loop handles millions. It holds:

0. the time of arrival;
1. its position in the order of arrival;
2. the user's type;
3. how long the user will stay in the queue;
4. a uniform number that decides its choice, if it has noise;
5. a uniform number that decides its lottery;
6. a uniform number that decides its job's outcome;
7. its position in its block;
8. the service times of its block.
"""


def arriving_users(
    instance: Instance,
    market: Market,
    streams: Streams,
    arrivals_before: float = 0,
    first_number: int = 0,
) -> Iterator[User]:
    """Everyone who arrives before the horizon, in order of arrival.

    To start in the middle of a run, give `arrivals_before` and the next user's number. The first
    is Λ of the present time or, with a trace, the number of users who have arrived.
    """
    blocks = _blocks_of_users(instance, market, streams, arrivals_before, first_number)
    return chain.from_iterable(blocks)


def _blocks_of_users(
    instance: Instance, market: Market, streams: Streams, arrivals_before: float, number: int
) -> Iterator[Iterator[User]]:
    durations = market.durations(instance)
    type_sampler = CategoricalSampler(instance.shares[None])
    arrival_rng, patience_rng, service_rng = streams.types.spawn(3)
    for times in _blocks_of_arrival_times(market, arrival_rng, arrivals_before):
        size = int(np.searchsorted(times, market.horizon))
        types = type_sampler.draw(np.zeros(size, dtype=np.intp), streams.types)
        if market.patience:
            patience = market.patience.quantiles(patience_rng.random(size)).tolist()
        else:
            patience = [np.inf] * size
        service_times = ServiceTimes(durations, service_rng.random(size))
        yield zip(
            times[:size].tolist(),
            range(number, number + size),
            types.tolist(),
            patience,
            streams.choices.random(size).tolist(),
            streams.lotteries.random(size).tolist(),
            streams.outcomes.random(size).tolist(),
            range(size),
            repeat(service_times, size),
            strict=True,
        )
        number += size
        if size < USERS_PER_BLOCK:
            return


def _blocks_of_arrival_times(
    market: Market, rng: np.random.Generator, arrivals_before: float
) -> Iterator[Floats]:
    """Blocks of rising times without end. Once a trace is used up, its blocks are empty."""
    if market.trace is not None:
        for start in count(int(arrivals_before), USERS_PER_BLOCK):
            yield np.array(market.trace[start : start + USERS_PER_BLOCK])
    else:
        last_point = arrivals_before
        while True:
            points = last_point + rng.standard_exponential(USERS_PER_BLOCK).cumsum()
            last_point = points[-1]
            yield market.arrival_times(points)


def lengths_given_elapsed(duration: Duration, elapsed: Floats, uniforms: Floats) -> Floats:
    """Draw the total lengths of services or waits that have already lasted `elapsed`.

    With the distribution function F and a uniform number u, a length T given T ≥ e is
    F⁻¹(F(e) + (1 − F(e)) u). `Duration` gives only F⁻¹, so F(e) is found by bisection.
    """
    share_shorter = np.zeros(len(elapsed))
    for halvings in range(1, BISECTION_STEPS + 1):
        step = 0.5**halvings
        still_shorter = duration.quantiles(share_shorter + step) < elapsed
        share_shorter[still_shorter] += step
    levels = share_shorter + (1 - share_shorter) * uniforms
    levels = np.minimum(levels, np.nextafter(1, 0))  # F⁻¹(1) is infinite
    return np.maximum(duration.quantiles(levels), elapsed)
