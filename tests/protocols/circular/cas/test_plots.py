"""Plots by no more than t CAs that aim at this implementation, and not at the design."""

from functools import partial

import pytest

import qbanet
from qba_protocols.circular.frames import Claim, Close, Echo, Join, KeyDemand, Ready, Signed, Verify
from support import Simulation

NETWORK = {"latency_ms": 10}


def completes_the_round(session):
    return session.initiator == session.forwarder == "p4"


class HoldLastHop(qbanet.Attack):
    held = None

    def on_sign(self, session, package):
        if completes_the_round(session):
            self.held = session, package
            return None
        return package

    def on_tick(self, round, step):
        if step == self.plan.recovery_steps:
            self.sign(*self.held)

    def on_send(self, receiver, frame):
        if isinstance(frame, Claim) and completes_the_round(frame.session):
            for ca in ("ca1", "ca2"):
                self.send(ca, frame, hooked=False)
            return None
        return frame


class CallLate(qbanet.CaAttack):
    """Lets ca1 alone certify that hop, so that ca2 hears two closes as the last step begins."""

    def on_receive(self, sender, frame):
        if isinstance(frame, Verify) and completes_the_round(frame.session):
            self.send("ca2", Echo(frame.session, frame.signature, b""), hooked=False)
            self.send("ca1", Ready(frame.session, frame.signature, b""), hooked=False)
            for node in ("ca2", "p4"):
                self.send(node, Close(1, late=True), hooked=False)
        return frame

    def on_send(self, receiver, frame):
        is_withheld = isinstance(frame, Echo) and completes_the_round(frame.session)
        return None if is_withheld or isinstance(frame, Close) else frame


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_early_close_in_the_last_step_makes_no_honest_lieutenant_late(seed):
    byzantine, network = {"p3": HoldLastHop, "ca4": CallLate}, NETWORK | {"jitter_ms": 1}
    result = Simulation(cas=4, seed=seed, network=network, byzantine=byzantine).finish()
    assert (result.verdict, len(result.decisions), result.warnings) == ("agreed", 3, [])


class Seesaw(qbanet.CaAttack):
    """With an accomplice, takes turns to void its links and to fill them."""

    def setup(self):
        wait_s, turn = 0.9 * self.plan.key_wait_s, self.player == "ca7"
        for number in range(20):
            if number % 2 == turn:
                void = partial(self.send, "link", Join(b"again"))
                self.later(1, number * wait_s - 0.05, void)
            else:
                self.later(1, number * wait_s, self.fill)

    def fill(self):
        for player in ("p1", "p2", "p3") * 2:
            self.send("link", KeyDemand(f"{player}-{self.player}", 2**40, 2**40))


def deaf_to_key(simulation, *cas):
    """Those CAs then ask for key only on their attack's timers."""
    for ca in cas:
        machine, receive = simulation.machine(ca), simulation.machine(ca).receive

        def withhold(now_s, sender, frame, machine=machine, receive=receive):
            sent = len(machine.outbox)
            receive(now_s, sender, frame)
            machine.outbox[sent:] = [
                i for i in machine.outbox[sent:] if type(i[1]) is not KeyDemand
            ]

        machine.receive = withhold


def test_two_cas_cannot_make_each_round_in_flight_wait_for_key_in_turn():
    byzantine = dict.fromkeys(["ca6", "ca7"], Seesaw)
    simulation = Simulation(
        cas=7, players=3, rounds=12, in_flight=12, network=NETWORK, byzantine=byzantine
    )
    deaf_to_key(simulation, *byzantine)
    result = simulation.finish()
    assert (result.verdict, result.recovered_rounds, result.warnings) == ("agreed", 0, [])
    assert 1 < result.latency_s["max"] / simulation.plan.key_wait_s < 1.5


def test_a_ca_without_key_gets_no_restarted_player_excused():
    restart = {"kind": "restart", "node": "p2", "at_round": 1}
    byzantine = {"ca2": "refuse-key"}
    result = Simulation(cas=4, players=3, rounds=3, faults=[restart], byzantine=byzantine).finish()
    assert (result.verdict, list(result.decisions)) == ("agreed", ["p2", "p3"])


class Hoard(qbanet.CaAttack):
    def on_open(self, round):
        for _ in range(300):
            self.later(round, 0, partial(self.send, "link", KeyDemand("p1-ca2", 0, 2**40)))


def test_a_ca_that_acknowledges_no_key_is_sent_no_more_than_a_few_pools():
    simulation, pads = Simulation(cas=4, players=3, byzantine={"ca2": Hoard}), []
    deaf_to_key(simulation, "ca2")

    def count(_now_s, sender, receiver, frame):
        if (sender, receiver) == ("link", "ca2"):
            pads.append(8 * len(frame.key) // simulation.plan.pad_bits)

    simulation.world.on_delivery = count
    assert simulation.finish().verdict == "agreed"
    assert 0 < sum(pads) <= 2 * simulation.plan.pool_pads


TO_ITSELF = qbanet.Session.order(1, "p2", "p2", attempt=2)


class Misname(qbanet.Attack):
    def on_open(self, round):
        frame = Signed(TO_ITSELF, qbanet.Package.of([b"x"]), self.random_signature())
        self.later(round, 1e-5, partial(self.send, "p2", frame, hooked=False))


class Claimant(qbanet.Attack):
    def on_open(self, round):
        self.later(round, 1e-5, lambda: self.send("ca", Claim(TO_ITSELF, self.take_pad()[0])))


@pytest.mark.parametrize(
    "byzantine",
    [
        {"p1": [Misname, {"attack": "double-order", "targets": ["p3"]}], "p2": "double-order"},
        {
            "p1": Misname,
            "p2": [Claimant, {"attack": "use-leak", "attempts": 2}],
            "ca": "leak-share",
        },
    ],
)
def test_an_attack_that_holds_an_order_back_survives_one_in_the_wrong_name(byzantine):
    result = Simulation(players=4, byzantine=byzantine).finish()
    assert (result.verdict, result.crashes) == ("agreed", [])
