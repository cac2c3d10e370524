import pytest

from labchsh.verdict.plan import share_of_alpha


@pytest.mark.parametrize("looks", [1, 2, 7, 500])
def test_all_looks_together_spend_exactly_alpha(looks):
    spent = []
    for look in range(1, looks):
        spent.append(share_of_alpha(spent, final=False))
        assert spent[-1] == pytest.approx(1 / (2 * look * (look + 1)))
    assert share_of_alpha(spent, final=True) == pytest.approx((looks + 1) / (2 * looks))


def test_an_early_look_leaves_something_whatever_was_spent_before():
    assert share_of_alpha([0.99], final=False) == pytest.approx(0.005)
