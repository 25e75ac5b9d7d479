"""Random streams and a fast categorical sampler, for the simulations and the environments.

The simulations use common random numbers. Each source of chance has its own stream and takes one
number per user, whatever the menu. Two menus that are run from one seed then meet the same users,
and the difference between their profits has far less noise than either profit has.
"""

from numbers import Real

import numpy as np

from delegsim.model import Floats, Ints
from delegsim.model.errors import require_count
from delegsim.model.inputs import plain

Seed = int | np.random.SeedSequence | np.random.Generator | None


class Streams:
    """One random generator for each source of chance.

    Attributes:
        name: text that tells these streams from those of another seed.
        types: draws which type each user has.
        choices: draws which option a user with noise takes.
        lotteries: draws which contract a lottery gives.
        outcomes: draws how each job ends.
    """

    def __init__(self, seed: Seed) -> None:
        seed = plain(seed)
        if isinstance(seed, Real):
            require_count("seed", seed, least=0)
        entropy = np.random.default_rng(seed).integers(2**63, size=2).tolist()
        types, choices, lotteries, outcomes = np.random.SeedSequence(entropy).spawn(4)
        self.name = str(entropy)
        self.types = np.random.default_rng(types)
        self.choices = np.random.default_rng(choices)
        self.lotteries = np.random.default_rng(lotteries)
        self.outcomes = np.random.default_rng(outcomes)


class CategoricalSampler:
    """Draws from several categorical distributions at once, by inverse transform sampling.

    For a uniform number u, the category drawn from a row of probabilities is the number of the
    row's cumulative sums that are at most u (Devroye, Non-Uniform Random Variate Generation, 1986,
    chapter III). That number is found by a binary search, which NumPy runs for all draws together.
    Rows are padded with infinity to a width of 2^bits, so every search takes `bits` steps.

    Args:
        chances: (rows, categories). Each row is one distribution.

    Attributes:
        certain: whether every row has only one possible category, so that `draw` need not search.
        likeliest: per row, its likeliest category.
        sums: (rows, categories), the cumulative sums, which end at 1.
    """

    def __init__(self, chances: Floats) -> None:
        rows, categories = chances.shape
        self.certain = bool((chances.max(axis=1) >= 1).all())
        self.likeliest = chances.argmax(axis=1)
        self._bits = (categories - 1).bit_length()
        sums = chances.cumsum(axis=1)
        self.sums = sums / sums[:, -1:]
        padded = np.full((rows, 1 << self._bits), np.inf)
        padded[:, :categories] = self.sums
        self._cumulative = padded.ravel()

    def draw(self, rows: Ints, rng: np.random.Generator) -> Ints:
        """One category from the distribution of each entry of `rows`."""
        if self.certain:
            # The stream must still move on by one number per user, as under any other menu.
            rng.bit_generator.advance(len(rows))  # type: ignore[attr-defined]
            return self.likeliest.take(rows)
        uniforms = rng.random(len(rows))
        # Positions in the flattened table. The high bits hold the row, and the search fills in
        # the low bits, which hold the category, from the highest down.
        positions = rows << self._bits
        for bit in reversed(range(self._bits)):
            half = 1 << bit
            midpoints = self._cumulative[half - 1 :].take(positions, mode="clip")
            in_upper_half = midpoints <= uniforms
            if bit:
                positions += in_upper_half << bit
            else:
                positions += in_upper_half  # a shift by 0 would cost a pass over the array
        category_mask = (1 << self._bits) - 1
        return positions & category_mask


def cumulative_chances(chances: Floats) -> list:
    """Cumulative sums along the last axis, without the final 1, as nested lists.

    They serve loops that draw one category at a time: for a uniform number u,
    `bisect_right(sums, u)` is the category drawn.
    """
    sums = chances.cumsum(axis=-1)
    normalised = sums / sums[..., -1:]
    return normalised[..., :-1].tolist()
