"""What sampled populations say about sales: their forecast, and the chance of what was seen.

All chances of counts here leave out the multinomial coefficient, which is the same for every
population.
"""

import math

import numpy as np

from delegsim.agents.learners.model_based.choices import WORK_ROWS, to_logit_chances
from delegsim.agents.learners.model_based.goods import Offers
from delegsim.agents.learners.model_based.history import PostedMenu
from delegsim.agents.learners.model_based.populations import Populations
from delegsim.agents.learners.model_based.single_precision import Singles
from delegsim.model import Floats, Ints
from delegsim.model.rivals import outside_values

STRAY_CHANCE = 1e-3
"""The chance of a choice that no type would make. Without it, one user could refute a belief."""

LARGEST_CONCENTRATION = 1e6


def choice_shares(values: Singles, noise: Singles, shares: Singles, menu: PostedMenu) -> Floats:
    """Return the share of users who take each of our options, and last the share who take none.

    Args:
        values: (offers, samples, types) the value of each good in `menu.offers()`.
        noise: (samples, types) the temperature of each type's logit choice, above 0.
        shares: (samples, types) each type's share of users.
        menu: Our menu, with the rival's options beside it.

    Returns:
        An array of shape (samples, our options + 1).
    """
    option_count = len(menu.counts) - 1
    prices = menu.offers().prices.astype(np.float32)
    chances = np.zeros((len(values) + 1, *shares.shape), np.float32)  # the utilities, at first
    np.subtract(values, prices[:, None, None], out=chances[:-1])
    work = np.empty((WORK_ROWS, shares.size), np.float32)
    to_logit_chances(chances.reshape(len(chances), -1), noise.flatten(), work)

    ours = np.einsum("ost,st->os", chances[:option_count], shares).astype(float)
    forecast = np.vstack([ours, 1 - ours.sum(axis=0)]).clip(min=0)
    return (forecast.T + STRAY_CHANCE) / (1 + STRAY_CHANCE * len(forecast))


def forecast_of(samples: Populations, menu: PostedMenu) -> Floats:
    """Return the `choice_shares` of each sample."""
    values = np.moveaxis(samples.values[..., menu.offers().goods], -1, 0)
    return choice_shares(values, samples.noise, samples.shares, menu)


def log_chance(forecasts: Floats, counts: Ints) -> float:
    """Return the logarithm of the chance of `counts`, given the forecasts of a few samples.

    The mean of the samples' own chances is far too low if the counts fall between their forecasts.
    So it is averaged with a Dirichlet-multinomial law of the same mean and total variance.
    """
    by_samples = np.logaddexp.reduce(np.log(forecasts) @ counts) - math.log(len(forecasts))

    mean = forecasts.mean(axis=0)
    largest_variance = float(mean @ (1 - mean))
    variance = max(forecasts.var(axis=0).sum(), 1e-30)
    concentration = min(max(largest_variance / variance - 1, 1.0), LARGEST_CONCENTRATION)
    smoothed = math.lgamma(concentration) - math.lgamma(concentration + counts.sum())
    for weight, count in zip(concentration * mean, counts, strict=True):
        smoothed += math.lgamma(weight + count) - math.lgamma(weight)
    return float(np.logaddexp(by_samples, smoothed) - math.log(2))


def net_of_rival(samples: Populations, rival: Offers, action_count: int) -> Populations:
    """Return the samples with their values of our actions alone, less what the rival is worth."""
    values = samples.values[..., :action_count]
    if len(rival.goods):
        utilities = samples.values[..., rival.goods] - rival.prices
        outside = outside_values(utilities, samples.noise.astype(float))
        values = (values - outside[..., None]).astype(np.float32)
    return samples._replace(values=values)
