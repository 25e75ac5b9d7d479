"""What the terminal and the page say of a population, and its table of figures."""

import math

from delegsim.model.text import amount, counted, percent_of_some, rough, with_unit
from delegsim.report.population.cases import Case, Offer
from delegsim.report.text_table import TextTable
from delegsim.report.wording import join_with_and, money, shorten
from delegsim.simulation.population.result import OWN_NAME, UPGRADES
from delegsim.solvers.reputation.analysis import price_text
from delegsim.study.statistics import fit_draws_of, interval

DEFINITIONS = (
    "Cheated is the share of jobs that broke the promise. Walked out is the share of customers who "
    "left over a score. Surplus is a job's worth to its customer, less the payment. Of the "
    "bundled agents, only retention-aware allows for customers' memory when it sets prices."
)


def answer(all_cases: list[Case]) -> str:
    """Under which agents' menus the provider cheats, and how much."""
    conducts = {case.population["provider"] for case in all_cases}
    if conducts == {"honest"}:
        return "The provider is set to be honest, so this study does not test its incentives."
    rates: dict[str, list[float]] = {}
    for case in all_cases:
        for agent in case.agents:
            if case.population["provider"] != "honest" and not math.isnan(case.cheat_rate(agent)):
                rates.setdefault(agent, []).append(case.cheat_rate(agent))
    if not rates:
        return "Nobody buys from a provider who might cheat."
    conduct = " or ".join(sorted(conducts - {"honest"}))
    cheating = [
        f"{_span(shares)} of jobs with {_menu_name(all_cases, agent)}"
        for agent, shares in rates.items()
        if any(shares)
    ]
    honest = [_menu_name(all_cases, agent) for agent, shares in rates.items() if not any(shares)]
    sentences = []
    if cheating:
        is_harmful = any(
            _own_total(case, "cheated") > _own_total(case, "upgraded") for case in all_cases
        )
        if conduct == "far-sighted" and is_harmful:
            sentences.append("Reputation alone is not enough here.")
        sentences.append(f"A {conduct} provider breaks its promise on {join_with_and(cheating)}.")
    if honest:
        subject = "It" if cheating else f"A {conduct} provider"
        sentences.append(f"{subject} keeps every promise with {join_with_and(honest)}.")
    return " ".join(sentences)


def _menu_name(all_cases: list[Case], agent: str) -> str:
    """An agent's menu by its kind of tariff, if all the offers shown are of one familiar kind."""
    offers = [offer for case in all_cases if agent in case.agents for offer in case.offers(agent)]
    payments = [offer["payments"][0] for offer in offers]
    if payments and all(len(set(amounts)) == 1 for amounts in payments):
        return f"flat prices (agent {agent})"
    if payments and all(len(amounts) == 2 and amounts[0] == 0 for amounts in payments):
        return f"pay per success (agent {agent})"
    return f"the menu from {agent}"


def _span(shares: list[float]) -> str:
    lowest = percent_of_some(min(shares))
    highest = percent_of_some(max(shares))
    return lowest if lowest == highest else f"{lowest} to {highest}"


def describe_agent(case: Case, agent: str) -> str:
    """What an agent posts, what the provider then does, and why."""
    offers = case.offers(agent)
    if not offers:
        return "It offers nothing."
    sentences = [f"{case.terms(offers)}."]
    cheat_rate = case.cheat_rate(agent)
    if math.isnan(cheat_rate):
        return f"{sentences[0]} Nobody buys."
    tempted = [offer["tempted"] for offer in offers]
    if cheat_rate:
        sentences.append(f"The provider cheats on {percent_of_some(cheat_rate)} of jobs.")
    elif not any(tempted):
        sentences.append("The provider never cheats, and needs no reputation for that.")
    else:
        sentences.append("The provider never cheats.")
    if case.population["provider"] == "far-sighted":
        if all(tempted):
            sentences.append("A short-sighted one would cheat on all.")
        sentences += [_honest_price(case, offer) for offer in offers if _is_tempting_flat(offer)]
    return " ".join(sentences)


def _is_tempting_flat(offer: Offer) -> bool:
    return offer["tempted"] and "honest_price" in offer and len(set(offer["payments"][0])) == 1


def _honest_price(case: Case, offer: Offer) -> str:
    action = shorten(offer["option"])
    if offer["honest_price"] is None:
        return f"No flat price makes it always run {action}."
    price = with_unit(price_text(offer["honest_price"]), case.unit)
    return f"The lowest flat price at which it always runs {action} is {price}."


def describe_population(case: Case) -> str:
    """Who comes, how they keep score, and whom else they can buy from."""
    population = case.population
    sentences = [
        f"A run has {counted(population['rounds'], 'round')}, with "
        f"{counted(population['customers'], 'visitor')} in the first and on average "
        f"{amount(population['arrivals'])} new ones in each of the others. After a job, a customer "
        f"wants another with a chance of {population['stay']:g}.",
        *_scoring(case),
        f"The provider is {population['provider']}.",
    ]
    if population["outage"]:
        first, last = population["outage"]
        effect = "all its jobs get the worst outcome"
        if population["outage_action"]:
            effect = f"it runs {shorten(population['outage_action'])}"
        sentences.append(f"In an outage from round {first} to {last}, {effect}.")
    if case.rival_offers:
        conduct = population["rival_provider"] or population["provider"]
        sentences.append(f"Rivals are {conduct}, and sell {case.terms(case.rival_offers)}.")
    return " ".join(sentences)


def _scoring(case: Case) -> list[str]:
    population = case.population
    if population["rule"]:
        return [f"Customers follow the rule {shorten(population['rule'])}."]
    sentences = ["Each customer keeps its own scores."]
    if population["ratings"] == "public":
        sentences = ["All the strikes of an option go on one public rating."]
        if population["forgive"]:
            shunned = counted(population["forgive"], "round")
            sentences.append(f"It returns to 0 after {shunned} at the limit.")
    by_action = {offer["option"]: offer for agent in case.agents for offer in case.offers(agent)}
    by_scorecard: dict[tuple[tuple[int, ...], int], dict[str, Offer]] = {}
    for action, offer in by_action.items():
        if any(offer["strikes"]):
            by_scorecard.setdefault((tuple(offer["strikes"]), offer["limit"]), {})[action] = offer
        else:
            sentences.append(f"Buyers of {shorten(action)} give no strikes.")
    for (strikes, limit), offers in by_scorecard.items():
        actions = join_with_and([shorten(action) for action in offers])
        sentences.append(
            f"For {actions} the strikes are {', '.join(map(str, strikes))} from the worst outcome "
            f"to the best, and the limit is {limit}."
        )
        chances = []
        for action, offer in offers.items():
            if "false_alarm" in offer:
                chance = percent_of_some(offer["false_alarm"])
                chances.append(f"{chance} ({shorten(action)})" if len(offers) > 1 else chance)
        if chances:
            sentences.append(
                f"Of an honest provider's customers, {join_with_and(chances)} reach it in the end."
            )
    return sentences


def cautions(all_cases: list[Case]) -> list[str]:
    """Where the figures are not what they may seem."""
    lines = [line for case in all_cases for line in case.population["approximations"]]
    if any(_own_total(case, "upgraded") for case in all_cases):
        lines.append(UPGRADES)
    if any(case.rows["timed_out"].any() for case in all_cases):
        lines.append("The time limit cut a solve short, so a menu may not be its agent's best.")
    lines += [line for case in all_cases for line in case.population["notes"]]
    return list(dict.fromkeys(lines))


def _own_total(case: Case, column: str) -> int:
    return int(case.rounds.loc[case.rounds["provider"] == OWN_NAME, column].sum())


def figures_table(all_cases: list[Case]) -> TextTable:
    """A row per case and agent, with its means over replications."""
    has_titles = any(case.title for case in all_cases)
    labels = ["Case", "Agent"] if has_titles else ["Agent"]
    headers = [*labels, "Profit", "Customers", "Cheated", "Walked out", "Surplus"]
    table_rows = []
    for case in all_cases:
        for agent in case.agents:
            rows = case.rows_of(agent)
            profit, half_width = interval(rows["profit_per_round"], fit_draws_of(rows))
            profit_text = money(float(profit), case.unit)
            if half_width > 0:
                profit_text += f" ± {rough(float(half_width))}"
            buying = rows[rows["jobs_per_round"] > 0]
            table_rows.append(
                [
                    *([case.title, agent] if has_titles else [agent]),
                    profit_text,
                    amount(rows["jobs_per_round"].mean()),
                    percent_of_some(case.cheat_rate(agent)),
                    percent_of_some(buying["walk_out_rate"].mean()),
                    money(case.per_job(agent, "surplus_per_job"), case.unit)
                    if len(buying)
                    else "-",
                ]
            )
    title = "Profit and customers per round, and surplus per job (± is a 95% interval)"
    return TextTable(title, headers, table_rows, labels=len(labels))
