"""Each check of a claim fails with a wrong solver.

The example in the docstring of `reproduce` tests the verdicts with the real one.
"""

from dataclasses import replace

import pytest

from delegsim import solve
from delegsim.paper import claims
from delegsim.paper.direct_lp import direct_optimum


@pytest.mark.parametrize("name", [name for name in claims.CLAIMS if "printed" not in name])
def test_a_wrong_solver_fails_the_claim(name, monkeypatch):
    def wrong(instance, method="exact", k=None, **settings):
        found = solve(instance, method, k, **settings)
        factor = 2 if (method, k) == ("exact", None) else 0.1
        return replace(found, value=factor * found.value, provider_slack=9.0)

    monkeypatch.setattr(claims, "solve", wrong)
    monkeypatch.setattr(claims, "SAMPLES", 1)
    assert claims.CLAIMS[name](0).verdict == "fails"


def test_the_direct_program_finds_a_known_optimum(case):
    assert direct_optimum(case("one-buyer")) == pytest.approx(0.7)
