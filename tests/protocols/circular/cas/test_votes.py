"""The rules of one CA of four, with every player and every other CA worked by hand."""

from random import Random

import pytest

from qba_core.keys.pool import Pool
from qba_core.plan import LINK, RUNNER, player_names
from qba_core.signing import Scheme
from qba_protocols.circular import frames
from qba_protocols.circular.cas.authority import Certifier
from qba_protocols.circular.frames import Echo, Ready, Verdict
from qba_protocols.circular.package import EMPTY, Package, Session, signed_parts
from support import plan_of

OTHERS = ["ca2", "ca3", "ca4"]


class Puppets:
    def __init__(self, *, keyed=True):
        self.plan = plan = plan_of(cas=4, rounds=2)
        self.ca, self.scheme = Certifier("ca1", plan, b"life"), Scheme(plan.signature_bits)
        self.pools = {name: Pool(self.scheme) for name in player_names(plan.players)}
        self.now_s = 0.0
        self.random_bytes = Random(0).randbytes
        for name, pool in self.pools.items() if keyed else ():
            block = self.random_bytes(1024 * 3 * plan.signature_bits // 8)
            pool.add(0, block)
            self.tell(LINK, frames.KeyBlock(f"{name}-ca1", 0, block))
        self.tell(RUNNER, frames.Go(2))

    def tell(self, sender, frame):
        """Give the CA a frame, and return what it sends to players and CAs."""
        self.ca.outbox.clear()
        self.ca.receive(self.now_s, sender, frame)
        return [(to, sent) for to, sent in self.ca.outbox if to not in (RUNNER, LINK)]

    def opened(self):
        """Two `open`s bring this CA's own, after which it sends its votes on round 1."""
        for ca in OTHERS[:2]:
            self.tell(ca, frames.Open(1, "p1"))
        return self

    def ask(self, session, package):
        """Only ca1's own signature is a true one. Return what it sends, and all four."""
        signer, forwarder = self.pools[session.signer], self.pools[session.forwarder]
        self.tell(session.signer, frames.Claim(session, signer.cursor))
        parts = signed_parts(self.plan.run, session, package)
        own = self.scheme.sign(signer.take(signer.cursor), parts, self.random_bytes)
        signature, pad = own + self.random_bytes(3 * len(own)), forwarder.cursor
        request = frames.Verify(session, package, signature, pad, forwarder.take(pad))
        return self.tell(session.forwarder, request), signature

    def certify(self, session, signature=b"", content=b""):
        """Two readies bring this CA's own, which makes three."""
        ready = Ready(session, signature, content)
        return [sent for ca in OTHERS[:2] for sent in self.tell(ca, ready)]

    def relay(self, step, signer, forwarder):
        """Of p2's order."""
        package = Package.of([b"attack", None, None, None])
        return self.ask(Session.relay(1, step, signer, forwarder), package)[0]


def kinds(sent):
    return {type(frame) for _, frame in sent}


def order(lieutenant, attempt=1):
    return Session.order(1, "p1", lieutenant, attempt)


def test_a_session_that_builds_on_an_uncertified_record_is_held_and_then_echoed():
    puppets = Puppets().opened()
    signature = bytes(4 * puppets.scheme.signature_bytes)
    hop, package = Session.hop(1, "p2", "p2", "p3"), EMPTY.extended(b"attack", signature, b"", True)
    sent, hops_signature = puppets.ask(hop, package)
    assert sent == []
    sent = puppets.certify(order("p2"), signature, b"attack")
    assert [each for each in sent if type(each[1]) is Echo] == [
        (ca, Echo(hop, hops_signature, b"")) for ca in OTHERS
    ]


def test_a_held_session_that_turns_out_not_to_fit_is_refused():
    puppets = Puppets()
    signature = bytes(4 * puppets.scheme.signature_bytes)
    hop = Session.hop(1, "p2", "p2", "p3")
    puppets.ask(hop, EMPTY.extended(b"retreat", signature, b"", True))
    sent = puppets.certify(order("p2"), signature, b"attack")
    assert ("p2", Verdict(hop, False)) in sent
    assert Echo not in kinds(sent)


def test_a_certificate_that_overtakes_the_one_it_builds_on_waits_for_it():
    puppets, hop = Puppets().opened(), Session.hop(1, "p2", "p2", "p3")
    assert kinds(puppets.certify(hop, b"hop")) == {Ready}
    assert ("p3", Verdict(hop, True)) in puppets.certify(order("p2"), b"order", b"attack")


def test_one_content_is_echoed_for_a_name_whatever_the_attempt():
    puppets = Puppets().opened()
    assert kinds(puppets.ask(order("p2"), Package.of([b"attack"]))[0]) == {Echo}
    sent, _ = puppets.ask(order("p2", 2), Package.of([b"retreat"]))
    assert sent == [(end, Verdict(order("p2", 2), False)) for end in ("p2", "p1")]


def test_three_echoes_of_one_content_bring_a_ready_and_each_ca_counts_once():
    puppets, echo = Puppets().opened(), Echo(order("p2"), b"", b"attack")
    assert [puppets.tell(ca, echo) for ca in ("ca2", "ca2", "ca3", "p4")] == [[]] * 4
    assert kinds(puppets.tell("ca4", echo)) == {Ready}
    rival = Echo(order("p3"), b"", b"retreat")
    puppets.tell("ca2", rival)
    assert [puppets.tell(ca, Echo(order("p3"), b"", b"attack")) for ca in OTHERS] == [[]] * 3


def test_a_share_is_released_only_with_the_certificate_and_only_if_this_ca_has_verified():
    puppets = Puppets()
    sent, signature = puppets.ask(order("p2"), Package.of([b"attack"]))
    assert Verdict not in kinds(
        sent + puppets.tell("ca2", Ready(order("p2"), signature, b"attack"))
    )
    verdicts = dict(puppets.certify(order("p2"), signature, b"attack"))
    assert (len(verdicts["p2"].share), verdicts["p1"].share) == (puppets.scheme.key_bytes, b"")
    assert dict(puppets.certify(order("p3"), signature, b"attack"))["p3"] == Verdict(
        order("p3"), True
    )


def test_a_slot_is_relayed_under_one_step_and_after_a_relay_under_the_step_before():
    puppets, first_slot = Puppets().opened(), b"\1\0\0\0"
    puppets.certify(order("p2"), b"", b"attack")
    assert kinds(puppets.relay(1, "p2", "p3")) == {Echo}
    assert puppets.relay(2, "p3", "p2") == []
    assert Echo in kinds(puppets.certify(Session.relay(1, 1, "p2", "p3"), b"", first_slot))
    puppets.certify(Session.relay(1, 2, "p3", "p2"), b"", first_slot)
    assert kinds(puppets.relay(3, "p2", "p4")) == {Verdict}


@pytest.mark.parametrize("frame", [frames.Open(1, "p1"), frames.Tick(1, 0), frames.Close(1)])
def test_the_clock_is_passed_on_once_two_cas_say_so(frame):
    puppets = Puppets()
    assert puppets.tell("ca2", frame) == puppets.tell("ca2", frame) == []
    assert {to for to, sent in puppets.tell("ca3", frame) if sent == frame} == {
        *OTHERS,
        *player_names(5),
    }


def test_a_ca_without_key_never_says_that_it_is_able():
    puppets = Puppets(keyed=False)
    assert puppets.tell("ca2", frames.Able(1)) == puppets.tell("ca3", frames.Able(1)) == []
    assert kinds(puppets.tell("ca4", frames.Able(1))) == {frames.Open}


def test_a_corrupt_ca_cannot_fill_the_memory_of_an_honest_one():
    puppets = Puppets()
    for round in range(1, 2000):
        puppets.tell("ca2", Echo(Session.order(round, "p1", "p2"), b"", b"attack"))
        puppets.tell("ca2", Echo(Session.order(1, "p1", "p2", 3 + round), b"", b"attack"))
    puppets.tell("ca2", Echo(order("p3"), b"", bytes(10_000)))
    assert len(puppets.ca.rounds) == puppets.plan.lead_rounds < 200
    early = 1999 - puppets.plan.lead_rounds
    assert puppets.ca.dropped == {"no such session": 1999, "wrong size": 1, "too early": early}


@pytest.mark.parametrize(("share_of_step", "late"), [(0.4, False), (0.9, True)])
def test_a_close_that_is_passed_on_calls_nobody_late_before_its_present_is_due(share_of_step, late):
    puppets = Puppets()
    for ca in OTHERS:
        puppets.tell(ca, frames.Open(1, "p1"))
    for step in range(-1, puppets.plan.recovery_steps):
        puppets.tell("p2", frames.Present(1, step))
        for ca in OTHERS:
            puppets.tell(ca, frames.Tick(1, step + 1))
    puppets.now_s = share_of_step * puppets.plan.step_s
    for ca in OTHERS:
        puppets.tell(ca, frames.Beat(1, 1000))
    while puppets.ca.wake_s <= puppets.now_s:
        puppets.ca.wake(puppets.ca.wake_s)
    puppets.tell("ca2", frames.Close(1))
    assert ("p2", frames.Close(1, late)) in puppets.tell("ca3", frames.Close(1))


def test_a_present_that_comes_before_its_step_is_kept():
    puppets, steps = Puppets(), range(-1, Puppets().plan.recovery_steps + 1)
    for step in steps:
        puppets.tell("p2", frames.Present(1, step))
    for ca in OTHERS:
        puppets.tell(ca, frames.Open(1, "p1"))
    for ca in OTHERS:
        puppets.tell(ca, frames.Tick(1, steps[-1]))
    assert puppets.ca.rounds[1].records.late == {"p3", "p4", "p5"}


def test_traitors_cannot_make_a_ca_vote_on_a_round_that_a_slower_one_would_drop():
    puppets = Puppets()
    early = Session.order(3, "p1", "p2")
    sent, signature = puppets.ask(early, Package.of([b"attack"]))
    assert Echo not in kinds(sent)
    puppets.tell("ca2", frames.Open(3, "p1"))
    sent = puppets.tell("ca3", frames.Open(3, "p1"))
    assert [to for to, frame in sent if frame == Echo(early, signature, b"attack")] == OTHERS
