"""`traitors = { count, attack }`."""

from collections import Counter

import pytest

import qbanet
from qbanet.scenario import load


def cast(count, **settings):
    return load({"traitors": {"count": count, "attack": "forge"}, **settings}).byzantine


def test_the_seed_draws_lieutenants_evenly_and_a_greater_count_keeps_them():
    drawn = Counter()
    for seed in range(200):
        one, two = (set(cast(count, seed=seed, general="p2")) for count in (1, 2))
        assert (len(one), len(two), one < two) == (1, 2, True)
        drawn.update(one)
    assert drawn.keys() == {"p1", "p3", "p4", "p5"}
    assert min(drawn.values()) > 30
    assert cast(0) == {}


def test_they_stand_beside_named_traitors_and_take_the_attacks_parameters():
    traitors = {"count": 3, "attack": "silent", "from_round": 2}
    scenario = load({"byzantine": {"p4": "forge"}, "traitors": traitors})
    found = {p: [(a.name, a.parameters) for a in own] for p, own in scenario.byzantine.items()}
    silent = dict.fromkeys(("p2", "p3", "p5"), [("silent", {"from_round": 2})])  # noqa: RUF024
    assert found == {"p4": [("forge", {})]} | silent
    assert load(scenario.table).byzantine == scenario.byzantine


@pytest.mark.parametrize(
    ("traitors", "cause"),
    [
        (2, "traitors: expected a table"),
        ({"count": 2}, "needs an `attack`"),
        ({"count": 0, "attack": "froge"}, "Did you mean forge"),
        ({"count": 5, "attack": "forge"}, "only 4 lieutenants"),
        ({"count": -1, "attack": "forge"}, "at least 0"),
        ({"cuont": 1, "attack": "forge"}, "traitors.cuont"),
    ],
)
def test_bad_traitors_are_refused(traitors, cause):
    with pytest.raises(qbanet.ScenarioError, match=cause):
        load({"traitors": traitors})
