"""The paper's setting: every user is served without waiting."""

from collections.abc import Callable

from delegsim.agents.protocol import Learner
from delegsim.model import AnyInstance
from delegsim.model.behaviour import expect
from delegsim.simulation.market.rules import Posted, idle_menu
from delegsim.simulation.panel import sampled_profit
from delegsim.simulation.rounds import Service, Streams
from delegsim.study.records import Figures
from delegsim.study.settings.base import Served, Setting

REGRET_CURVE_POINTS = 50


class Static(Setting):
    """Unlimited servers. Agents are ranked by their exact expected profit per user."""

    name = "static"
    measure = "expected_profit"
    unit = "per user"
    exact = True
    ranking = "mean_value"
    cheating = "strategic_cheat_rate"
    block = 25

    def serve(self, truth: AnyInstance, menu: Posted, seed: int) -> Served:
        service = Service(truth, idle_menu(menu), self.behaviour)
        profit, std_error = sampled_profit(service, self.scenario.users, seed)
        return {"simulated_profit": profit, "std_error": std_error}, {}

    def learn(
        self, truth: AnyInstance, agent: Learner, post: Callable[[], Posted], seed: int, best: float
    ) -> Served:
        """Serve the users in batches, and sum the regret, which the agent does not see.

        A user's regret is `best` minus the exact expected profit of the menu that was posted.
        """
        users = self.scenario.users
        streams = Streams(seed)
        profit = 0.0
        regret = 0.0
        regret_curve = [[0.0, 0.0]]  # pairs of users served and regret so far
        served = 0
        while served < users:
            batch = min(self.scenario.batch, users - served)
            menu = idle_menu(post())
            finite = truth.finite(menu)
            feedback = Service(finite, menu, self.behaviour).serve(batch, streams).feedback
            agent.observe(feedback)
            served += batch
            profit += feedback.profit
            regret += batch * (best - expect(finite, menu, self.behaviour).profit)
            if served >= len(regret_curve) * users / REGRET_CURVE_POINTS:
                regret_curve.append([served, regret])
        figures: Figures = {"simulated_profit": profit / users, "regret": regret}
        return figures, {"regret_curve": regret_curve}
