"""Wegman-Carter tags: each key is used once, and paid for by the links."""

import pytest
from msgspec.structs import replace

import qbanet
from qba_broker.channels import tagger
from qba_core.machine import Machine
from qba_core.wire.codec import decoder_for
from qba_core.wire.frames import TagKeys
from qba_protocols.circular.frames import Help
from support import Simulation, plan_of

ONE_TIME = {"auth": "one-time"}


class Recorder(Machine):
    def __init__(self, name, plan):
        super().__init__(name, plan)
        self.decoder = decoder_for((Help,))
        self.heard = []

    def receive(self, now_s, sender, message):
        self.heard.append(message)


@pytest.fixture
def tagged():
    """Three frames that p1 has tagged, and p2's end."""
    plan = plan_of(players=3, protocol=ONE_TIME)
    p1, p2 = Recorder("p1", plan), Recorder("p2", plan)
    ends = tagger.Tagger(p1), tagger.Tagger(p2)
    for end in ends:
        end.receive(0, "link", TagKeys("p1", "p2", 0, bytes(range(96))))
    p1.outbox += [("p2", Help(round)) for round in (1, 2, 3, 4)]
    ends[0].seal()
    return [frame for receiver, frame in p1.outbox if receiver == "p2"], ends[1], p2


def test_a_frame_without_a_key_waits_for_one(tagged):
    assert [frame.number for frame in tagged[0]] == [0, 1, 2]


def test_a_holder_of_the_computational_key_cannot_forge_or_replay(tagged):
    (first, second, third), end, p2 = tagged
    for frame in (first, first, replace(second, body=first.body), Help(9), third):
        end.receive(0, "p1", frame)
    assert p2.heard == [Help(1), Help(3)]
    assert p2.dropped == {"spent one-time key": 1, "bad one-time tag": 1, "no one-time tag": 1}


def test_no_tag_key_is_used_twice_through_loss_attacks_and_a_restart(monkeypatch):
    keys, real = [], tagger.Poly1305

    class Spy:
        verify_tag = real.verify_tag

        def generate_tag(key, body):
            keys.append(key)
            return real.generate_tag(key, body)

    monkeypatch.setattr(tagger, "Poly1305", Spy)
    result = Simulation(
        rounds=12,
        in_flight=2,
        protocol=ONE_TIME,
        network={"loss": 0.05},
        byzantine={"p2": "forge"},
        faults=[{"kind": "restart", "node": "p4", "at_round": 5}],
    ).finish()
    assert (result.verdict, result.rounds, result.timing_broken) == ("agreed", 12, [])
    assert len(set(keys)) == len(keys) > 5 * result.signatures


@pytest.mark.parametrize("engine", ["sim", "processes"])
def test_the_result_charges_each_tag_to_the_links_that_it_crosses(engine):
    result = qbanet.run(engine=engine, rounds=3, protocol=ONE_TIME)
    # A session is three tags on each player's link; `open` and `close` are two more a round.
    assert result.authentication_key_bits == {
        player: 256 * (3 * bits // (3 * result.signature_bits) + 2 * 3)
        for player, bits in result.key_bits.items()
    }
    assert (result.verdict, result.signatures, result.dropped) == ("agreed", 60, {})


@pytest.mark.slow
def test_tags_slow_a_key_limited_run_and_add_to_the_bound():
    settings = {"engine": "sim", "rounds": 400, "link": {"kgp": "bb84", "transmittance": 0.001}}
    plain, tagged = qbanet.run(**settings), qbanet.run(**settings, protocol=ONE_TIME)
    cost = 1 + tagged.authentication_key_bits["p2"] / tagged.key_bits["p2"]
    assert plain.consensus_per_s / tagged.consensus_per_s == pytest.approx(cost, rel=0.1)
    assert plain.epsilon_authentication is None
    assert 0 < tagged.epsilon_authentication < 1e-20 < tagged.epsilon_kgp
    parts = tagged.epsilon, tagged.epsilon_authentication, tagged.epsilon_kgp
    assert tagged.epsilon_overall == sum(parts)
