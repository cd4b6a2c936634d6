"""Traitors that keep within the rules' letter, to wear down a link, the key or the runner."""

import pytest
from msgspec.msgpack import encode

import qbanet
from qba_core.keys.pool import REFILLS
from qba_core.keys.tags import TAG_KEY_BYTES
from qba_core.wire import events
from qbanet import Attack, Package, Session, frames
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import load
from support import Simulation, sha256

SPLIT = {"attack": "equivocate", "orders": ["a", "a", "b", "a", "a"]}


class FavourP3(Attack):
    """Completes p3's gathering alone, so that p4 depends on p3's help."""

    def on_sign(self, session, package):
        return package if session.initiator == "p3" else None

    def on_send(self, receiver, frame):
        return None if isinstance(frame, frames.Help) else frame

    def junk(self, session, orders):
        signature = self.random_signature()
        return frames.Signed(session, Package(orders, b""), signature)


class Overflow(FavourP3):
    """Empty orders are twice as long on the wire as signed, to make p3's batch too long."""

    sends_packets = True
    empties: int = 0

    def on_tick(self, round, step):
        if step == 1:
            junk = self.junk(Session(round, "relay", "", 1, "p2", "p3", 1), (b"",) * self.empties)
            self.send_bytes("p3", encode([frames.Help(round), junk]))


def test_a_traitor_cannot_make_the_ca_drop_an_honest_batch():
    settings = {"players": 4, "order_bits": 1_000_000, "network": {"p4-p3": {"latency_ms": 300}}}
    empties = (build_blueprint(load(settings), "sim").tuning.max_batch_bytes - 80) // 2
    byzantine = {"p1": SPLIT, "p2": {"attack": Overflow, "empties": empties}}
    result = qbanet.run(settings, engine="sim", byzantine=byzantine)
    assert result.decisions == dict.fromkeys(["p3", "p4"], sha256("a"))
    assert result.dropped == {"wrong size": 1}


class Clog(FavourP3):
    """Sends p3 every session that it must serve, at full length, just as its help is needed."""

    def on_tick(self, round, step):
        if step == 1:
            self.later(round, 0.01, lambda: self.pour(round))

    def pour(self, round):
        names = [("relay", "", 1), ("relay", "", 2)]
        names += [("gather", initiator, 0) for initiator in self.lieutenants(round)]
        orders = (bytes(self.plan.max_order_bytes),) * (self.plan.players - 1)
        for name in names:
            for attempt in (1, 2, 3):
                self.send(
                    "p3", self.junk(Session(round, *name, self.player, "p3", attempt), orders)
                )


def test_deadlines_allow_for_a_slow_link_that_traitors_fill():
    result = qbanet.run(
        engine="sim",
        players=6,
        order_bits=100_000,
        network={"p3-ca": {"bandwidth_bits_per_s": 1e6}, "p3-p4": {"latency_ms": 50}},
        byzantine={"p1": SPLIT} | dict.fromkeys(["p2", "p5", "p6"], Clog),
    )
    assert (result.decisions, result.timing_broken) == (
        dict.fromkeys(["p3", "p4"], sha256("a")),
        [],
    )


class Repeating(Attack):
    period_s: float = 0.5

    def on_open(self, round):
        if round == 1:
            self.repeat()

    def repeat(self):
        self.act()
        self.later(1, self.period_s, self.repeat)


class Burn(Repeating):
    def act(self):
        last, key = self.take_pad(skip=10**9)
        if key:
            self.send("ca", frames.Claim(Session(0, "order", "", 0, "", "", 1), last))


def test_burning_its_own_key_slows_a_run_no_more_than_silence_does():
    settings = {"engine": "sim", "rounds": 6, "link": {"kgp": "bb84", "transmittance": 0.03}}
    burnt = qbanet.run(**settings, byzantine={"p3": {"attack": Burn, "period_s": 0.002}})
    silent = qbanet.run(**settings, byzantine={"p3": "silent"})
    assert (burnt.verdict, burnt.rounds, burnt.invariants_broken) == ("agreed", 6, [])
    assert burnt.consensus_per_s >= 0.99 * silent.consensus_per_s


def test_no_round_waits_for_a_player_that_burnt_the_last_of_its_key(tmp_path):
    (tmp_path / "pass.csv").write_text("time_s,loss_db\n0,10\n1,10\n")
    link = {
        "kgp": "bb84",
        "loss_file": tmp_path / "pass.csv",
        "block_pulses": 1e8,
        "pool_bits": 4e5,
    }
    late = {"attack": Burn, "period_s": 2}
    result = qbanet.run(
        engine="sim", rounds=60, link=link, network={"latency_ms": 50}, byzantine={"p3": late}
    )
    assert (result.verdict, result.rounds) == ("agreed", 60)
    assert result.recovered_rounds > 50


def test_a_player_on_an_ideal_link_may_restart_in_every_round():
    faults = [{"kind": "restart", "node": "p3", "at_round": round} for round in range(2, 41)]
    result = qbanet.run(engine="sim", rounds=40, faults=faults)
    assert (result.rounds, result.recovered_rounds, result.warnings) == (40, 0, [])


class DrainTags(Repeating):
    period_s: float = 0.001

    def act(self):
        self.send("link", frames.Join(self.random.randbytes(8)))
        self.send("link", frames.TagsUsed("p2", 2**60))


@pytest.mark.slow
def test_false_reports_and_restarts_drain_a_bounded_number_of_tag_keys():
    simulation = Simulation(
        players=3, rounds=2, protocol={"auth": "one-time"}, byzantine={"p3": DrainTags}
    )
    made = []

    def count(time_s, sender, receiver, frame):
        if isinstance(frame, frames.TagKeys) and (frame.sender, frame.receiver) == ("p3", "p2"):
            made.append(frame.first_tag + len(frame.keys) // TAG_KEY_BYTES)

    simulation.world.on_delivery = count
    assert simulation.finish().verdict == "agreed"
    restarts, reserve = REFILLS + 2, simulation.plan.most_frames("p3", "p2")
    assert max(made) <= (restarts + 1) * (2 * reserve + 1) + 2 * reserve


class Chatter(Repeating):
    def __init__(self, traitor, *arguments):
        self.report = traitor.report  # No tool of an attack reports events.
        super().__init__(traitor, *arguments)

    def setup(self):
        self.later(1, 0.5, self.repeat)

    def act(self):
        self.report(events.Started(self.now_s(), self.player))
        self.report(events.Stopped(self.now_s(), self.player, {}, {"loss": 10**9}, {"p2": 9}))


def test_a_traitors_events_neither_hold_the_run_up_nor_count():
    restart = {"kind": "restart", "node": "p3", "at_round": 2}
    simulation = Simulation(
        rounds=3, byzantine={"p3": Chatter}, faults=[restart], network={"loss": 0.01}
    )
    assert simulation.world.run(50_000)
    result = simulation.finish()
    assert (result.rounds, result.authentication_key_bits["p2"]) == (3, 0)
    assert result.faults_fired["loss"] < 100
    assert len([event for event in simulation.of(events.Started) if event.node == "p3"]) == 2


def test_an_honest_player_that_restarts_by_itself_is_excused_with_a_warning():
    simulation = Simulation(players=4, rounds=3)
    simulation.world.run(40)
    simulation.machine("p3").report(events.Started(0, "p3"))
    result = simulation.finish()
    assert result.warnings == ["p3 restarted by itself, so it counted as faulty."]


class ClaimOnly(Attack):
    def on_send(self, receiver, frame):
        return None if isinstance(frame, frames.Signed) else frame


@pytest.mark.parametrize(
    ("traitor", "attack"),
    [("p1", ClaimOnly), ("p3", ClaimOnly), ("p3", {"attack": "forge", "attempts": 3})],
)
def test_a_stall_is_never_blamed_on_an_honest_player(traitor, attack):
    result = qbanet.run(engine="sim", protocol={"on_stall": "abort"}, byzantine={traitor: attack})
    assert {line.split()[5] for line in result.stalls} == {traitor}
