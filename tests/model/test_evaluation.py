import pytest

from delegsim import Contract, InputError, Instance, Menu, Option, evaluate


def shop(money=1.0):
    return Instance(
        probabilities=[[0.5, 0.5], [0, 1]],
        costs=[0, money],
        rewards=[[0, 2 * money], [0, 8 * money], [0, 0]],
        shares=[2, 1, 1],
    )


@pytest.mark.parametrize("money", [1e-7, 1, 1e9])
def test_ties_go_to_the_provider_in_any_units(money):
    # The first type is indifferent to opting out, the second between the two options.
    menu = Menu([Contract("a1", [money, money]), Contract("a2", [0, 5 * money])])
    result = evaluate(shop(money), menu)
    assert result.choices.tolist() == [0, 1, -1]
    assert result.value == pytest.approx((0.5 * 1 + 0.25 * 4) * money)
    assert result.user_surplus == pytest.approx(0.25 * 3 * money)
    assert result.welfare == pytest.approx(2.25 * money)
    assert result.take_up.tolist() == [0.5, 0.25]
    assert result.provider_slack == 0


def test_a_tie_with_opting_out_does_not_force_a_loss():
    instance = Instance(probabilities=[[1]], costs=[2], rewards=[[1]])
    assert evaluate(instance, Menu([Contract("a1", [1])])).choices.tolist() == [-1]


def test_slack_counts_actions_that_are_not_offered():
    assert evaluate(shop(), Menu([Contract("a2", [5, 5])])).provider_slack == 1


def test_the_rest_of_a_lottery_is_no_service():
    result = evaluate(shop(), Menu([Option([Contract("a2", [0, 5], 0.4)])]))
    assert result.value == pytest.approx(0.25 * 0.4 * 4)


def test_an_empty_menu_earns_nothing():
    assert evaluate(shop(), Menu()).value == 0


def test_a_menu_must_fit_its_instance():
    with pytest.raises(InputError, match=r"options\[0\].*unknown action 'a3'"):
        evaluate(shop(), Menu([Contract("a3", [0, 1])]))
    with pytest.raises(InputError, match="one per outcome"):
        evaluate(shop(), Menu([Contract("a1", [0])]))
