"""A figure that is next to nothing is not printed as if it mattered."""

import pytest

import delegsim
from delegsim import Contract, Instance, Menu
from delegsim.model.caveats import repeat_notes
from delegsim.model.text import amount
from delegsim.solvers.assurance import assure
from delegsim.solvers.side_options import when_sold
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.world import World


def test_a_type_that_all_but_never_buys_is_no_buyer():
    instance = Instance(
        probabilities=[[0.5, 0.5]], costs=[0], rewards=[[0, 1], [0, 3.8], [0, 8]], noise=0.1
    )
    assurance = assure(instance, Menu([Contract(instance.actions[0], [2, 2])]))
    assert tuple(assurance.assured_surplus) == instance.types[1:]


@pytest.mark.slow
def test_an_option_that_only_guards_the_worst_case_says_so():
    instance = delegsim.load_instance("training-effort")
    delta = 0.01 * instance.rewards.max()
    menu = delegsim.solve(instance, "maxmin", k=3, delta=delta).menu
    [(side, sentence)] = when_sold(instance, menu, World(errors=Errors(delta=delta))).items()
    others = Menu(option for option in menu.options if option is not menu.options[side])
    guarantee, without = (delegsim.worst_case(instance, m, delta).value for m in (menu, others))
    assert "e-0" not in sentence
    assert f"adds {amount(guarantee - without)} to the worst-case profit" in sentence


def test_a_note_of_a_fit_to_sales_is_shown_without_its_mark():
    with pytest.warns(delegsim.Note, match="^The fit"):
        repeat_notes(["Sales: The fit takes prices as given."])
