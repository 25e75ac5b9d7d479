"""The agent `model-based`: when it explores, and which menu it posts.

Each time the number of its users has grown by a few percent, the learner samples whole populations
from its beliefs (see `beliefs`), and searches for prices that suit them (see `annealing`). First it
finds the *greedy* menu, which earns most on average over the samples. It then posts the menu that
maximises

    mean profit + w × expected improvement over the greedy menu

(Jones, Schonlau and Welch, "Efficient Global Optimization of Expensive Black-Box Functions",
Journal of Global Optimization, 1998). Where the samples agree, no menu can improve on the greedy
one, so the learner explores only as far as it is in doubt. The weight w falls as users come, unless
their shares seem to move. The menu also keeps options by which a change of shares would show.

It takes a menu down early if the sales surprise it, or if a new brief has another rival's menu.

Inside the learner, a menu is an array with a price for each action that could ever sell. Money is
divided by the bound on users' values, and WITHHELD_PRICE marks an action that is not on offer.
"""

from collections import deque

import numpy as np

from delegsim.agents.learners.knowledge import Knowledge, require_own_menu
from delegsim.agents.learners.model_based.anchors import Anchors
from delegsim.agents.learners.model_based.annealing import FoundMenu, PriceAnnealer, PriceLimits
from delegsim.agents.learners.model_based.beliefs import MOVING, Beliefs
from delegsim.agents.learners.model_based.choices import HIGHEST_VALUE, WITHHELD_PRICE
from delegsim.agents.learners.model_based.forecasts import net_of_rival
from delegsim.agents.learners.model_based.goods import NO_OFFERS, Goods
from delegsim.agents.learners.model_based.history import PostedMenu
from delegsim.agents.learners.model_based.populations import Belief
from delegsim.agents.protocol import Brief
from delegsim.model import Feedback, Floats, InputError, Ints, Menu, require_count
from delegsim.model.choice import with_opt_out

# How long a menu stays, as a share of the users so far.
DURATION = 0.035
DURATION_WHILE_MOVING = 0.005

FEWEST_USERS_PER_MENU = 10

LARGE_CHANGE_OF_MIND = 0.2
"""A menu is taken down early once the weight of an account of the users has changed this much."""

SURPRISE_ERRORS = 2.0
"""It is also taken down once its profit is this many standard errors from what was expected."""

FIRST_IMPROVEMENT_WEIGHT = 12.0
HALVING_USERS = 10_000
FADING_POWER = 5
"""After n users, w is FIRST_IMPROVEMENT_WEIGHT / (1 + (n / HALVING_USERS) ^ FADING_POWER)."""

MOVING_IMPROVEMENT_WEIGHT = 4.0
"""w while shares move. New doubt then keeps arising, and what is learnt soon goes out of date."""

LEAST_VIGILANCE = 0.02
MOVING_VIGILANCE = 0.3
"""The weight v on coverage (see `annealing`), before and while the shares seem to move."""

MARGIN_DISCOUNT = 1e-3
"""The share of each margin that is given up, since the best prices leave some type indifferent."""

ROUNDINGS_TRIED = 300
"""Where payments must be round, how many menus near the chosen one are compared."""

ROUNDING_ROOM = 1e-6
"""A round price is raised by this share, so that rounding it down leads back to it."""

ROUNDS = 6
"""How many samples each Markov chain gives before a menu is chosen."""

REMEMBERED_CANDIDATES = 100
"""How many of the latest search results are kept as starting points."""

SINGLE_SAMPLE_SEARCHES = 2
"""How many samples get a search of their own before each menu."""


class ModelBased:
    """Starts from its estimate, infers values, shares, noise and drift from choices, and prices.

    Args:
        types: How many types it imagines where it does not go by the estimate. More than there
            really are does little harm.
        steps: Metropolis steps per posterior sample of that many types.
        estimate: Whether it starts from the estimate's types. If not, it knows only roughly what
            the keenest user would pay, and it takes any drift to be steady.
        drift: Whether it allows for shares that change.
        rival: Whether it allows for the rival's menu in its brief.
    """

    def __init__(
        self,
        types: int = 32,
        steps: int = 800,
        estimate: bool = True,
        drift: bool = True,
        rival: bool = True,
    ) -> None:
        require_count("types", types)
        require_count("steps", steps)
        for name, switch in {"estimate": estimate, "drift": drift, "rival": rival}.items():
            if not isinstance(switch, bool | np.bool_):
                raise InputError(f"{name} is {switch!r}. Give true or false.")
        self.types = types
        self.steps = steps
        self.estimate = estimate
        self.drift = drift
        self.rival = rival

        self._history: list[PostedMenu] = []
        # For each menu, the same array of counts that its latest entry in the history holds.
        self._counts_of_menu: dict[Menu, Ints] = {}
        self._users = 0
        self._candidates: deque[Floats] = deque(maxlen=REMEMBERED_CANDIDATES)
        self._brief: Brief | None = None
        self._rival_offers = NO_OFFERS
        self._learns_from_sales = True

        self._menu: Menu | None = None
        self._weighed_counts = np.zeros(1, int)  # its counts that the beliefs have taken in
        self._users_at_posting = 0
        self._weights_at_posting: dict[str, float] = {}
        self._greedy_profit = 0.0  # what the latest greedy menu was expected to earn per user

    def design(self, brief: Brief) -> Menu:
        if self._brief is None:
            self._set_up(brief)
        if len(self._sellable) == 0:
            return self._post(np.empty(0))

        has_news = brief is not self._brief and self._read_news(brief)
        if self._menu is not None:
            self._weigh_new_sales(fewest_users=1 if has_news else FEWEST_USERS_PER_MENU)
            if not has_news and not self._menu_is_stale():
                return self._menu
        prices = self._choose_prices()
        self._weights_at_posting = self._beliefs.weights()
        return self._post(prices)

    def observe(self, feedback: Feedback) -> None:
        require_own_menu(feedback, self._counts_of_menu)
        if self._learns_from_sales:
            self._counts_of_menu[feedback.menu] += feedback.choices
        self._users += feedback.users

    def _set_up(self, brief: Brief) -> None:
        knowledge = Knowledge(brief)
        self._knowledge = knowledge
        bound = knowledge.value_bound
        anchors = None
        highest_value = 1.0
        if self.estimate:
            anchors = Anchors.from_brief(brief, bound)
            highest_value = min(max(anchors.highest_value(), 1.0), HIGHEST_VALUE)
        # An action whose floor is above every possible value can never sell.
        sellable = np.flatnonzero(knowledge.rules.floors < highest_value * bound)
        self._sellable = sellable
        if len(sellable) == 0:
            return
        self._limits = PriceLimits(
            costs=knowledge.costs[sellable] / bound,
            lowest=knowledge.rules.floors[sellable] / bound,
            highest=np.minimum(knowledge.rules.ceilings[sellable] / bound, highest_value),
            most_options=int(min(brief.k or np.inf, len(sellable))),
            jobs=np.ones(len(sellable)),
        )
        # Users whom a queue turns away would seem to refute any estimate. Thousands of them would
        # outweigh even the prior of one that is said to be exact.
        keep_to_errors = _can_be_overloaded(brief)
        is_exact = self.estimate and not brief.delta and not brief.errors.affects_users()
        self._learns_from_sales = not (keep_to_errors and is_exact)
        self._goods = Goods(knowledge.probabilities, sellable)
        self._beliefs = Beliefs(
            anchors,
            self._goods,
            knowledge.probabilities,
            types=self.types,
            steps=self.steps,
            drift=self.drift,
            keep_to_errors=keep_to_errors,
            rng=knowledge.rng,
        )

    def _read_news(self, brief: Brief) -> bool:
        """Take in a brief's rival and lifetimes. Return whether either has changed."""
        self._brief = brief
        offers = NO_OFFERS
        if self.rival:
            outside = brief.world.facing_rival(brief.estimate).outside
            offers = self._goods.offers_of(outside, self._knowledge.value_bound)
        jobs = np.ones(len(self._sellable))
        if brief.lifetimes is not None:
            jobs = np.array(brief.lifetimes, float)[self._sellable]
        has_news = not offers.equals(self._rival_offers) or (jobs != self._limits.jobs).any()
        self._rival_offers = offers
        self._limits = self._limits._replace(jobs=jobs)
        return bool(has_news)

    def _weigh_new_sales(self, fewest_users: int) -> None:
        """Pass the present menu's latest sales to the beliefs, once there are enough of them."""
        posted = self._history[-1]
        new_counts = posted.counts - self._weighed_counts
        if new_counts.sum() >= fewest_users:
            self._beliefs.update(posted, new_counts)
            self._weighed_counts = posted.counts.copy()

    def _menu_is_stale(self) -> bool:
        """Whether the present menu has had its time, or its sales have brought a surprise."""
        users = self._users - self._users_at_posting
        if users < FEWEST_USERS_PER_MENU:
            return False
        weights = self._beliefs.weights()
        is_moving = weights.get(MOVING, 0.0) > 1 / 2
        if users >= (DURATION_WHILE_MOVING if is_moving else DURATION) * self._users_at_posting:
            return True
        changes = (abs(weights[name] - old) for name, old in self._weights_at_posting.items())
        return max(changes) > LARGE_CHANGE_OF_MIND or self._sales_surprise()

    def _sales_surprise(self) -> bool:
        """Whether the present menu earns clearly more or less than the greedy menu was to earn."""
        prices, counts, _ = self._history[-1]
        users = counts.sum()
        if users == 0:
            return False
        is_offered = prices < WITHHELD_PRICE
        margins = with_opt_out(((prices - self._limits.costs) * self._limits.jobs)[is_offered])
        mean_profit = counts @ margins / users
        # The largest variance that a profit between 0 and the top margin can have with this mean.
        # The observed variance would not do, since it is 0 when nobody buys.
        variance = self._greedy_profit * max(margins.max() - self._greedy_profit, 0)
        standard_error = np.sqrt(variance / users)
        return bool(abs(self._greedy_profit - mean_profit) > SURPRISE_ERRORS * standard_error)

    def _choose_prices(self) -> Floats:
        """Sample the beliefs, and return the prices to post."""
        beliefs = [
            Belief(net_of_rival(samples, self._rival_offers, len(self._sellable)), weight)
            for samples, weight in self._beliefs.sample(self._history, ROUNDS)
        ]
        single_sample_menus = self._best_for_single_samples(beliefs)
        search = PriceAnnealer(beliefs, self._limits, self._knowledge.rng)
        greedy = self._find_greedy_menu(search, single_sample_menus)
        self._greedy_profit = max(greedy.mean_profit, 0.0)
        prices = self._discounted(self._find_probe(search, greedy))
        return self._best_rounding(prices, search, greedy) if self._knowledge.step else prices

    def _vigilance(self) -> float:
        """Return the weight on noticing a jump in shares, which is 0 if none can be followed."""
        moving = self._beliefs.weights().get(MOVING)
        if moving is None:
            return 0.0
        return moving * MOVING_VIGILANCE + (1 - moving) * LEAST_VIGILANCE

    def _improvement_weight(self) -> float:
        """Return w, as a mean over whether shares move."""
        moving = self._beliefs.weights().get(MOVING, 0.0)
        steady = FIRST_IMPROVEMENT_WEIGHT / (1 + (self._users / HALVING_USERS) ** FADING_POWER)
        return moving * MOVING_IMPROVEMENT_WEIGHT + (1 - moving) * steady

    def _best_for_single_samples(self, beliefs: list[Belief]) -> list[Floats]:
        """Return the best menus for a few random samples.

        They are quick to find, and may lie far from any menu that has been tried so far.
        """
        rng = self._knowledge.rng
        empty_menu = np.full(len(self._sellable), WITHHELD_PRICE)
        weights = [belief.weight for belief in beliefs]
        menus = []
        for index in rng.choice(len(beliefs), SINGLE_SAMPLE_SEARCHES, p=weights):
            samples = beliefs[index].samples
            count = len(samples.shares)
            sample = samples.one_sample(int(rng.integers(count // 2, count)))  # a newer one
            search = PriceAnnealer([Belief(sample, 1.0)], self._limits, rng)
            menus.append(search.run([empty_menu], steps=1500, temperature=0.05).prices)
        return menus

    def _find_greedy_menu(self, search: PriceAnnealer, new_starts: list[Floats]) -> FoundMenu:
        """Return the menu of highest mean profit, starting from new and remembered candidates."""
        # A menu made for one sample scores badly on all of them until it is adapted a little.
        for start in new_starts:
            self._candidates.append(search.run([start], steps=300, temperature=0.01).prices)
        self._candidates.extend(new_starts)
        greedy = search.run(list(self._candidates), steps=1000, temperature=0.005)
        self._candidates.append(greedy.prices)
        return greedy

    def _find_probe(self, search: PriceAnnealer, greedy: FoundMenu) -> Floats:
        """Return the prices with the best prospect of beating the greedy menu."""
        probe = search.run(
            list(self._candidates),
            steps=1000,
            temperature=0.02,
            incumbent_profits=greedy.profits,
            improvement_weight=self._improvement_weight(),
            vigilance=self._vigilance(),
        )
        self._candidates.append(probe.prices)
        return probe.prices

    def _best_rounding(self, prices: Floats, search: PriceAnnealer, greedy: FoundMenu) -> Floats:
        """Return the best of some menus near `prices` whose payments can be round.

        Rounding each price by itself changes their differences, and so may send a type to a cheaper
        option. No sale would put that right, since the beliefs need not be wrong.
        """
        knowledge = self._knowledge
        bound = knowledge.value_bound
        menus = np.tile(prices, (ROUNDINGS_TRIED, 1))
        for option in np.flatnonzero(prices < WITHHELD_PRICE):
            near = knowledge.round_prices_near(self._sellable[option], prices[option] * bound)
            if len(near):
                # The nearest prices matter most, so their ranks are drawn log-uniformly.
                by_distance = near[np.argsort(np.abs(near / bound - prices[option]))]
                ranks = (len(near) + 1) ** knowledge.rng.random(ROUNDINGS_TRIED) - 1
                menus[:, option] = by_distance[ranks.astype(int)] / bound * (1 + ROUNDING_ROOM)
        return search.run(
            list(menus),
            steps=0,
            temperature=0.0,
            incumbent_profits=greedy.profits,
            improvement_weight=self._improvement_weight(),
            vigilance=self._vigilance(),
        ).prices

    def _discounted(self, prices: Floats) -> Floats:
        """Lower each price by MARGIN_DISCOUNT of its margin, but not below its floor."""
        margins = prices - self._limits.costs
        lowered = np.maximum(prices - MARGIN_DISCOUNT * margins, self._limits.lowest)
        return np.where(prices < WITHHELD_PRICE, lowered, WITHHELD_PRICE)

    def _post(self, prices: Floats) -> Menu:
        """Turn the learner's prices into a menu in real money, and start counting its sales."""
        knowledge = self._knowledge
        real_prices = np.full(len(knowledge.costs), np.inf)
        is_offered = prices < WITHHELD_PRICE
        real_prices[self._sellable[is_offered]] = prices[is_offered] * knowledge.value_bound
        menu = knowledge.menu(real_prices)
        posted = knowledge.posted_prices(menu, real_prices)
        if not np.array_equal(posted, real_prices):
            scaled = posted[self._sellable] / knowledge.value_bound
            prices = np.minimum(scaled, WITHHELD_PRICE).astype(prices.dtype)

        counts = np.zeros(len(menu) + 1, int)
        self._counts_of_menu[menu] = counts
        self._history.append(PostedMenu(prices, counts, self._rival_offers))
        self._weighed_counts = counts.copy()
        self._users_at_posting = self._users
        self._menu = menu
        return menu


def _can_be_overloaded(brief: Brief) -> bool:
    """Whether the servers would fall behind if every user bought the slowest action."""
    capacity = brief.capacity
    if capacity is None or capacity.market is None or capacity.market.servers is None:
        return False
    market = capacity.market
    arrival_rate = market.arrivals_by(market.horizon) / market.horizon
    return bool(arrival_rate * np.max(capacity.service_times) > capacity.market.servers)
