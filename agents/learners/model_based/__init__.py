"""The learner `model-based`, which infers who its users are and prices for that belief.

    `learner`             the agent: when to explore, and which menu to post
    `beliefs`             its accounts of the users, and the weight of each
    `anchors`             the prior around the types of the estimate
    `populations`         the broad prior, and the traits from which any type is made
    `goods`               what users may buy, from it or from a rival
    `history`             past menus and the choices under them, as arrays
    `choices`             how an imagined user chooses from a menu
    `forecasts`           the sales that sampled populations expect
    `tracking`            a particle filter for shares that move
    `posterior`           Markov chains over populations, given the history
    `metropolis`          the compiled inner loop of those chains
    `proposals`           the moves that it tries
    `annealing`           the search for the best prices over sampled populations
    `single_precision`    how the inner loops are compiled

Throughout this package, money is divided by the bound on users' values (`Knowledge.value_bound`).
So values lie roughly between 0 and 1, and the constants suit any currency.
"""
