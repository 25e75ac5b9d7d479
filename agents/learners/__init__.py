"""Agents that learn about their users from what those choose.

A learner posts a menu, sees how many users took each option, and posts again. All its menus are
incentive compatible, and keep to the brief's limits.

    `knowledge`      the part of a brief that any learner may use
    `bandits`        `ucb` and `thompson`, which choose among a fixed list of menus
    `bandit_arms`    the prior from which the bandits draw that list
    `model_based`    `model-based`, which infers the users' types and prices for them
"""
