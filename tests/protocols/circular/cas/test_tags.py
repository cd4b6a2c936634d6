"""One-time tags with several CAs: t of them can neither forge a frame nor have one refused."""

# ruff: noqa: SLF001 (some tests look at what a tagger holds)

from collections import Counter
from itertools import combinations

import pytest
from cryptography.hazmat.primitives.poly1305 import Poly1305
from msgspec.structs import replace

import qbanet
from qba_broker.channels import tagger
from qba_core.machine import Machine
from qba_core.wire.codec import decoder_for, encode
from qba_core.wire.frames import (
    Join,
    KeyDemand,
    MultiTagged,
    Open,
    RelayedKeys,
    Tagged,
    TagKeys,
    TagsUsed,
)
from qba_protocols.circular.cas.tag_authority import TagCertifier
from qba_protocols.circular.frames import Help, Ready, Verify
from qba_protocols.circular.package import Session
from qbanet.scenario import load
from qbanet.studies.rates.summary import summarise
from support import Simulation, plan_of, slow

ONE_TIME = {"auth": "one-time"}
BB84 = {"kgp": "bb84", "transmittance": 0.03, "pulse_rate_hz": 1e8}
GARBLE, WITHHOLD = ({"attack": "spoil-tags", "withhold": each} for each in (False, True))


def simulation_of(**settings):
    return Simulation(**{"cas": 4, "players": 3, "protocol": ONE_TIME} | settings)


class End(Machine):
    """A player that only sends and hears `help`, behind a real tagger."""

    def __init__(self, name, plan):
        super().__init__(name, plan)
        self.decoder, self.heard, self.tagger = decoder_for((Help,)), [], tagger.Tagger(self)

    def receive(self, now_s, sender, message):
        self.heard.append(message)

    def give(self, keys):
        for each in keys:
            self.tagger.receive(0, "link", replace(each, life=b""))

    def tag(self, frame):
        self.outbox[:] = [("p2", frame)] if frame else []
        self.tagger.seal()
        return [tagged for _, tagged in self.outbox]


def ends_and_keys(cas=4):
    """Two fresh ends, and the first keys from p1 to p2 that each CA has relayed in a real run."""
    simulation, keys = simulation_of(cas=cas), {}

    def watch(_now_s, _sender, receiver, frame):
        if isinstance(frame, RelayedKeys) and (receiver, frame.sender) == ("p2", "p1"):
            keys.setdefault(frame.via, frame)

    simulation.world.on_delivery = watch
    simulation.finish()
    plan = simulation.plan
    return End("p1", plan), End("p2", plan), [keys[ca] for ca in plan.cas]


def forged(frame, numbers, known):
    """With a right tag by way of each CA whose keys are known, and a guess for the others."""
    body, tags = encode([frame]), b""
    for index, number in enumerate(numbers):
        key = known[index].keys[32 * number :][:32] if index in known else bytes(range(32))
        tags += Poly1305.generate_tag(key, encode(numbers) + body)
    return MultiTagged(numbers, body, tags)


@pytest.mark.parametrize(("cas", "tolerated"), [(4, 1), (7, 2)])
def test_t_cas_cannot_forge_with_the_keys_that_they_know_and_one_more_can(cas, tolerated):
    _, first, keys = ends_and_keys(cas)
    for size, heard in ((tolerated, []), (tolerated + 1, [Help(9)])):
        for corrupt in combinations(range(cas), size):
            p2 = End("p2", first.plan)
            p2.give(keys)
            p2.tagger.receive(0, "p1", forged(Help(9), (0,) * cas, {n: keys[n] for n in corrupt}))
            assert (p2.heard, p2.dropped) == (heard, {} if heard else {"bad one-time tag": 1})


def test_one_tag_or_a_frame_of_another_shape_is_not_believed():
    _, p2, keys = ends_and_keys()
    p2.give(keys)
    body = encode([Help(9)])
    whole = forged(Help(9), (0,) * 4, dict(enumerate(keys)))
    single = Tagged(0, body, Poly1305.generate_tag(keys[0].keys[:32], body))
    for frame in (single, replace(whole, numbers=(0,) * 5), replace(whole, tags=whole.tags[:32])):
        p2.tagger.receive(0, "p1", frame)
    assert (p2.heard, p2.dropped) == ([], {"wrong size": 3})


@pytest.mark.parametrize("withholds", [False, True])
def test_a_frame_leaves_on_three_routes_of_four_and_outlasts_a_liar_among_them(withholds):
    p1, p2, (lied_about, early, late, _dry) = ends_and_keys()
    p1.give([lied_about, early])
    assert p1.tag(Help(1)) == []
    p1.give([late])
    (frame,) = p1.tag(None)
    assert frame.numbers == (0, 0, 0, -1)
    p2.give([early] if withholds else [early, replace(lied_about, keys=late.keys)])
    p2.tagger.receive(0, "p1", frame)
    assert p2.heard == []
    p2.give([late])
    assert (p2.heard, p2.dropped) == ([Help(1)], {})


def test_a_frame_cannot_be_replayed_with_the_tags_whose_keys_came_late():
    p1, p2, keys = ends_and_keys()
    p1.give(keys)
    (frame,) = p1.tag(Help(1))
    p2.give(keys[2:])
    p2.tagger.receive(0, "p1", frame)
    p2.give(keys[:2])
    p2.tagger.receive(0, "p1", frame)
    p2.tagger.receive(0, "p1", *p1.tag(Help(2)))
    assert (p2.heard, p2.dropped) == ([Help(1), Help(2)], {"spent one-time key": 1})


def test_a_corrupt_ca_cannot_renumber_a_frame_to_burn_keys():
    p1, p2, keys = ends_and_keys()
    p1.give(keys)
    p2.give(keys)
    p2.tagger.receive(0, "p1", replace(*p1.tag(Help(1)), numbers=(0, 0, 2**40, 2**40)))
    p2.tagger.receive(0, "p1", *p1.tag(Help(2)))
    assert p2.heard == [Help(2)]


def test_a_stale_frame_does_not_wait_for_withheld_key_and_block_the_rest():
    p1, p2, keys = ends_and_keys()
    p1.give(keys)
    (stale,) = p1.tag(Help(1))
    fresh = [replace(each, first_tag=1000) for each in keys]
    p1.give(fresh)
    p2.give([keys[1], *fresh[2:]])  # One tag is right, two keys are void, and ca1 gives none.
    p2.tagger.receive(0, "p1", stale)
    p2.tagger.receive(0, "p1", *p1.tag(Help(2)))
    assert p2.heard == [Help(2)]


def test_a_peer_cannot_fill_memory_with_frames_or_with_keys_that_it_never_uses():
    p2 = End("p2", plan_of(cas=4, players=3, protocol=ONE_TIME))
    for number in range(100):
        p2.give([RelayedKeys("p1", "p2", 4096 * number, bytes(32 * 4096), via="ca1")])
        p2.tagger.receive(0, "p1", forged(Help(1), (2**40,) * 4, {}))
    direction = p2.tagger._inward["p1"]
    assert len(direction.routes["ca1"]._keys) == 2**20
    assert len(direction.waiting) == 100 - p2.dropped["too many waiting"] < 30


@pytest.mark.parametrize("attack", [GARBLE, WITHHOLD, "refuse-key", "silent"])
@pytest.mark.parametrize("cas", [4, slow(7)])
def test_t_cas_that_spoil_the_key_cost_no_frame(cas, attack):
    corrupt = {f"ca{number}": attack for number in range(1, 1 + (cas - 1) // 3)}
    result = simulation_of(cas=cas, rounds=8, byzantine=corrupt).finish()
    assert (result.verdict, result.rounds, result.recovered_rounds) == ("agreed", 8, 0)
    assert (result.warnings, result.invariants_broken) == ([], [])
    assert all(result.attacks_fired[ca] for ca in corrupt)
    assert "bad one-time tag" not in result.dropped


@pytest.mark.parametrize("attack", [GARBLE, WITHHOLD])
def test_three_cas_of_four_that_spoil_the_key_do_stop_every_frame(attack):
    result = simulation_of(byzantine=dict.fromkeys(("ca1", "ca2", "ca3"), attack)).finish()
    assert (result.verdict, result.signatures) == ("violated", 0)


def test_no_key_is_used_twice_through_loss_a_liar_and_restarts(monkeypatch):
    keys = []

    class Spy:
        verify_tag = Poly1305.verify_tag

        def generate_tag(key, body):
            keys.append(key)
            return Poly1305.generate_tag(key, body)

    monkeypatch.setattr(tagger, "Poly1305", Spy)
    restarts = [
        {"kind": "restart", "node": node, "at_round": round}
        for round, node in ((3, "p3"), (6, "ca2"), (9, "p3"))
    ]
    result = simulation_of(cas=4, rounds=16, network={"loss": 0.05}, faults=restarts).finish()
    assert (result.verdict, result.rounds, result.invariants_broken) == ("agreed", 16, [])
    assert len(set(keys)) == len(keys) > 40 * result.signatures


@pytest.mark.parametrize("restarted", ["ca2", "p3"])
def test_a_node_that_restarts_is_soon_relied_on_again(restarted):
    faults = [
        {"kind": "restart", "node": restarted, "at_round": 15},
        {"kind": "kill", "node": "ca1", "at_round": 18},
    ]
    result = simulation_of(rounds=30, faults=faults).finish()
    assert (result.verdict, result.rounds, result.recovered_rounds) == ("agreed", 30, 0)


def test_a_corrupt_cas_demand_far_below_zero_makes_no_more_key():
    def key_made_bytes(wanted_pads):
        simulation = simulation_of()
        simulation.finish()
        link = simulation.machine("link")
        link.receive(link.now_s, "ca1", KeyDemand("p2-ca1", 0, wanted_pads))
        return len(link._stores["p2-ca1"].first_key)

    assert key_made_bytes(-(10**5)) == key_made_bytes(-(10**4))


@pytest.mark.parametrize("slow_links", ["to players", "among CAs"])
def test_a_long_wait_for_key_is_not_blamed_on_a_ca_that_refuses_to_distil(slow_links):
    weak = BB84 | {"pulse_rate_hz": 1e6}
    link = weak if slow_links == "to players" else {"ca-ca": weak}
    result = simulation_of(link=link, byzantine={"ca2": "refuse-key"}).finish()
    assert result.verdict == "agreed"


# Key is at hand when a round needs it


def run_watching_for_lack(simulation):
    """The result, and each honest node that ever had a frame for an honest peer but no key."""
    lacking, corrupt = set(), simulation.world.director.blueprint.setup.byzantine
    honest = [name for name in simulation.plan.keyed_nodes if name not in corrupt]
    waiting = [
        ((name, peer), simulation.world.nodes[name].tagger._outward[peer].waiting)
        for name in honest
        for peer in honest
        if peer != name
    ]
    result = simulation.finish(lambda: lacking.update(ends for ends, queue in waiting if queue))
    return result, lacking


class Favour(qbanet.Attack):
    """Makes ca4 alone refuse each session, and lies to the key link about its own use."""

    def on_send(self, receiver, frame):
        if isinstance(frame, Verify):
            self.send("ca4", replace(frame, signature=bytes(len(frame.signature))), hooked=False)
            for ca in ("ca1", "ca2", "ca3"):
                self.send(ca, frame, hooked=False)
            return None
        return frame

    def on_open(self, round):
        self.send("link", TagsUsed("p2", 1000 * round))


@pytest.mark.parametrize(
    "settings",
    [
        slow({"link": BB84, "network": {"ca4": {"latency_ms": 200}}, "rounds": 70}),
        {"link": {"ca-ca": BB84}, "network": {"ca4": {"latency_ms": 200}}},
        {"link": BB84 | {"ca-ca": BB84}, "byzantine": {"p3": "chaos", "ca1": "collude"}},
        {"faults": [{"kind": "pause", "node": "ca4", "at_round": 2, "for_s": 0.01}], "rounds": 60},
    ],
    ids=["slow CA", "slow CA, scarce key among CAs", "attacked", "paused CA"],
)
def test_no_honest_node_lacks_a_tag_or_a_pad_in_mid_round(settings):
    result, lacking = run_watching_for_lack(simulation_of(**{"rounds": 20} | settings))
    assert (result.verdict, result.invariants_broken, lacking) == ("agreed", [], set())
    assert not [warning for warning in result.warnings if "lacked key" in warning]


def test_a_long_wait_for_key_is_not_taken_for_a_clock_that_stands_still():
    """The vote to open the round still takes its time after the key has come."""
    link = BB84 | {"pulse_rate_hz": 1e5}
    result = simulation_of(link=link, network={"latency_ms": 1000}).finish()
    assert result.verdict == "agreed"


def test_a_ca_that_lags_is_given_the_keys_for_its_votes_in_every_round_that_it_has_missed():
    simulation = simulation_of(rounds=6, network={"ca4": {"latency_ms": 500}})
    ends = {}

    def watch(_now_s, _sender, receiver, frame):
        if isinstance(frame, TagKeys) and (frame.sender, receiver) == ("ca4", "ca1"):
            has_voted = simulation.world.nodes["ca4"].machine.last_begun
            ends[bool(has_voted)] = frame.first_tag + len(frame.keys) // 32

    simulation.world.on_delivery = watch
    assert simulation.finish().rounds == 6
    assert ends[False] >= 6 * simulation.plan.most_frames("ca4", "ca1")


def test_a_traitor_cannot_make_one_cas_link_dearer_than_the_others():
    simulation, handed = simulation_of(rounds=40, byzantine={"p3": Favour}), Counter()

    def watch(_now_s, _sender, receiver, frame):
        if isinstance(frame, TagKeys) and receiver == "p2":
            ca = getattr(frame, "via", None) or ({frame.sender, frame.receiver} - {"p2"}).pop()
            handed[ca] += len(frame.keys)

    simulation.world.on_delivery = watch
    result = simulation.finish()
    used = result.authentication_key_bits
    assert used["p2-ca4"] >= used["p2-ca1"] + 256 * 2 * 40
    assert handed["ca1"] == handed["ca2"] == handed["ca3"] == handed["ca4"]


def test_a_ca_spends_no_tag_on_a_round_that_has_yet_to_open():
    plan = plan_of(cas=4, players=3, rounds=9, protocol=ONE_TIME)
    ca, ready = (
        TagCertifier("ca1", plan, b""),
        Ready(Session(2, "order", "", 0, "p1", "p2", 1), b"", b""),
    )

    def votes_after(frame):
        for peer in ("ca2", "ca3"):
            ca.receive(0, peer, frame)
        return [receiver for receiver, sent in ca.outbox if isinstance(sent, Ready)]

    assert votes_after(ready) == votes_after(Open(1, "p1")) == []
    assert votes_after(Open(2, "p1")) == ["ca2", "ca3", "ca4"]


class Drain(qbanet.CaAttack):
    """Tells the key link all that could make it spend key."""

    def on_open(self, round):
        self.send("link", Open(2**40, "p1"))
        self.send("link", KeyDemand("ca1-ca2", 2**40, 2**41))
        for _ in range(20):
            self.send("link", Join(self.random.randbytes(8)))
            for peer in ("ca2", "p2"):
                self.send("link", TagsUsed(peer, 2**40))


def test_a_corrupt_ca_drains_a_bounded_number_of_keys_in_each_round():
    simulation = simulation_of(rounds=10, byzantine={"ca1": Drain})
    result, link = simulation.finish(), simulation.machine("link")
    assert (result.verdict, result.rounds) == ("agreed", 10)
    assert link.dropped["not its link"]
    for (stream,) in (link._streams["ca1", "ca2"], link._streams["ca2", "p2"]):
        # Each round earns a reserve and one new stock, and it starts with four of those.
        assert stream.made <= (10 + 2 * (10 + 5)) * stream.reserve + 15


# The figures


@pytest.mark.parametrize("engine", ["sim", slow("processes")])
def test_the_result_charges_each_tag_to_its_links(engine):
    result = qbanet.run(engine=engine, cas=4, players=3, rounds=3, protocol=ONE_TIME)
    assert (result.verdict, result.signatures) == ("agreed", 18)
    planned = plan_of(cas=4, players=3, protocol=ONE_TIME).links
    tags = {
        **{
            f"p1-ca{ca}": 3 * 2 + 3 for ca in range(1, 5)
        },  # Three for each session; `open`, `close`, `finished`.
        **{f"p{p}-ca{ca}": 3 * 5 + 3 for p in (2, 3) for ca in range(1, 5)},
        # Each way, an echo and a ready for each of six sessions.
        **{f"ca{a}-ca{b}": 2 * (12 + 4) for a, b in combinations(range(1, 5), 2)},
    }
    assert {
        link.name: link.bits_per_round - result.key_bits.get(link.name, 0) / 3 for link in planned
    } == pytest.approx({link: 256 * each for link, each in tags.items()})
    # A CA that is last to hear leaves out an echo, and the run may stop before the last frames.
    for link, each in tags.items():
        assert 0.7 * 3 * each <= result.authentication_key_bits[link] / 256 <= 3 * each
    assert result.authentication_key_bits.keys() == tags.keys()
    assert any("unlimited key" in line and "link.ca-ca" in line for line in result.assumptions)


def test_the_bound_counts_the_tags_by_way_of_every_ca_and_those_between_cas():
    one, four = (qbanet.run(engine="sim", cas=k, players=3, protocol=ONE_TIME) for k in (1, 4))
    frames = plan_of(cas=4, players=3, protocol=ONE_TIME).most_frames
    between_players = 6 * frames("p1", "p2")
    alone = between_players + 6 * plan_of(players=3).most_frames("p1", "ca")
    together = 4 * between_players + 24 * frames("p1", "ca1") + 12 * frames("ca1", "ca2")
    ratio = four.epsilon_authentication / one.epsilon_authentication
    assert ratio == pytest.approx(together / alone)


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        BB84,
        {"ca-ca": BB84},
        BB84 | {"transmitter": "shared", "ca-ca": {**BB84, "pulse_rate_hz": 2e7}},
    ],
    ids=["to players", "among CAs", "shared"],
)
def test_a_run_keeps_to_its_key_ceiling(link):
    result = simulation_of(rounds=200, link=link).finish()
    assert result.consensus_per_s == pytest.approx(result.ceilings_per_s["key"], rel=0.05)
    assert result.sustained_per_s == pytest.approx(result.ceilings_per_s["key"], rel=0.01)
    assert any("unlimited key" in line for line in result.assumptions) == ("ca-ca" not in link)


@pytest.mark.slow
@pytest.mark.parametrize("among_cas", [{}, {"ca-ca": BB84 | {"pulse_rate_hz": 1e6}}])
def test_passes_pay_for_the_rounds_that_rates_foretell(among_cas, tmp_path):
    passes = "".join(f"{at_s},25\n{at_s + 40},25\n{at_s + 41},\n" for at_s in (100, 1100))
    (path := tmp_path / "pass.csv").write_text(f"time_s,loss_db\n{passes}")
    link = {"kgp": "bb84", "pulse_rate_hz": 1e8, "window_s": 2000, "loss_file": str(path)}
    link |= {"block_pulses": 1e9, **among_cas}
    table = {"cas": 4, "players": 3, "whole_window": True, "link": link, "protocol": ONE_TIME}
    result, (summary,) = Simulation(**table).finish(), summarise([load(table)])
    assert (result.verdict, result.recovered_rounds) == ("agreed", 0)
    assert (
        0.9 * summary.window.agreements < result.agreements_in_window <= summary.window.agreements
    )
    assert any("unlimited key" in note for note in summary.notes) == (not among_cas)


def test_links_between_cas_take_their_own_table_alone():
    table = {"cas": 4, "link": BB84 | {"ca2": {"extra_loss_db": 3}, "ca-ca": {"kgp": "bb84"}}}
    scenario = load(table | {"protocol": ONE_TIME})
    assert (
        scenario.link_of("ca1-ca2")
        == scenario.link_of("ca3-ca4")
        == load({"link": {"kgp": "bb84"}}).link
    )
    assert "ca1-ca2" in scenario.link_names
    assert "ca1-ca2" not in load(table).link_names
    assert "link.ca-ca.kgp has no effect" in " ".join(qbanet.run(engine="sim", **table).warnings)


def test_links_between_cas_that_yield_no_key_are_refused():
    with pytest.raises(qbanet.RunError, match="ca1-ca2's link yields no key"):
        simulation_of(link={"ca-ca": BB84 | {"transmittance": 1e-12}})
