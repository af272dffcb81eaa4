"""Short forged proofs that ask for endless work are refused when the budget ends. Honest ones stay far below it."""

import pytest
from oracles import by_release

import coflowbench as cb
from coflowbench.certificates import budget
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.rates import rates_lower
from coflowbench.certificates.reading import BadCertificate, TooMuchWork
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.bounds.ordering import ordering_duals
from coflowbench.optimum.bounds.prefixes import TableBuilder
from coflowbench.optimum.bounds.suffixes import SuffixBuilder
from coflowbench.workers.tasks import attempt

INSTANCE = cb.generate("sparse", coflows=40, ports=4)
EVERYONE = list(range(40))
LEVEL = {"weight": 150, "span": 1, "order": EVERYONE, "grain": 1, "mixes": []}
SUFFIXES = {"scale": "1", "ceiling": 10**9, "dominating": [], "multipliers": [[]] * 40}
LEADERS = {"count": 22, "shift": 0, "step": 100, "ceiling": 10**9, "ports": [0, 1]}
ENDLESS = {
    "from the end": {"suffixes": SUFFIXES},
    "multipliers of zero": {"suffixes": SUFFIXES | {"multipliers": [[[0, 0], [1, 0]]] * 40}},
    "from the front": {"front": {"shift": 0, "ceiling": 10**9, "levels": []}},
    "knapsack": {"front": {"shift": 0, "ceiling": 1, "levels": [LEVEL]}},
}


@pytest.fixture
def small_budget(monkeypatch):
    """About a tenth of a second."""
    monkeypatch.setattr(budget, "FREE_STEPS", 100_000_000)
    monkeypatch.setattr(budget, "STEPS_A_COFLOW", 0)


@pytest.mark.parametrize("kind", ENDLESS)
def test_a_table_that_nothing_prunes_is_refused(kind, small_budget):
    with pytest.raises(TooMuchWork, match="steps to check"):
        optimum_lower(INSTANCE, [{"coflows": EVERYONE, "trees": [], **ENDLESS[kind]}])


def test_a_token_multiplier_buys_no_wider_table_than_the_search_builds(monkeypatch):
    monkeypatch.setattr(budget, "FREE_BYTES", 0)
    monkeypatch.setattr(budget, "MOST_TABLE_BYTES", 1_000_000)
    proof = {"suffixes": SUFFIXES | {"multipliers": [[[0, 1]]] * 40}}
    with pytest.raises(TooMuchWork, match="bytes to check"):
        optimum_lower(INSTANCE, [{"coflows": EVERYONE, "trees": [], **proof}])


@pytest.mark.parametrize(
    ("verifier", "proof"),
    [(optimum_lower, {"trees": []}), (optimum_lower, {"leaders": LEADERS}), (rates_lower, {"orders": {}})],
)
def test_a_table_of_all_sets_has_at_most_20_coflows(verifier, proof):
    with pytest.raises(BadCertificate, match="too many coflows"):
        verifier(INSTANCE, [{"coflows": EVERYONE[:22], **proof}])


def test_the_leaders_ports_are_limited():
    wide = cb.Instance(cb.Coflow(i, [(p, p, 1) for p in range(70)]) for i in range(2))
    with pytest.raises(BadCertificate, match="too many ports"):
        optimum_lower(wide, [{"coflows": [0, 1], "leaders": LEADERS | {"count": 2, "ports": list(range(121))}}])


@pytest.mark.parametrize("max_release", [0, 40])
def test_honest_proofs_need_few_free_steps(max_release, small_budget):
    instance = by_release(cb.generate("sparse", coflows=24, ports=3, max_release=max_release))
    known = int(cb.first_fit(instance).cost / instance.cost_unit)
    from_the_end = SuffixBuilder(instance, next(ordering_duals(instance, TimeLimit(), [100])))
    for builder in (from_the_end, TableBuilder(instance, TimeLimit())):
        table = builder.build(known, 500, TimeLimit())
        bound = min(table.cost_to_go(0), table.cutoff)
        proof = {"coflows": list(range(24)), "trees": [], **table.proof(bound)}
        assert optimum_lower(instance, [proof]) == bound * instance.cost_unit


def test_a_refusal_for_work_is_no_contradiction(small_budget):
    def checked(proof):
        return attempt(
            lambda *_: optimum_lower(INSTANCE, [{"coflows": EVERYONE, **proof}]), 60, lambda _: None, foreign=False
        )

    refused, malformed = checked({"trees": [], "suffixes": SUFFIXES}), checked({"trees": [], "suffixes": {}})
    assert refused.status == malformed.status == "error"
    assert refused.cause is None and malformed.cause is not None
