"""One budget sizes what a round can cost, and no player holds rounds back by wasting key."""

import gc
import weakref
from itertools import product

import pytest

import qbanet
from protocols.circular.puppets import Puppets, order_session
from qba_core.plan import player_names
from qba_core.wire import events
from qba_protocols.circular.events import Verified
from qba_protocols.circular.plan import CA, ring_of
from qbanet import Attack, Package, Session, frames
from support import Simulation, plan_of


@pytest.mark.parametrize("players", [3, 4, 7])
def test_the_budget_covers_every_session_that_the_rules_permit(players):
    plan = plan_of(players=players, link={"kgp": "bb84"})
    names, steps = player_names(players), range(plan.recovery_steps + 2)
    ring = ring_of(players, "p2")  # The ring then skips a player.
    fields = product(["order", "gather", "relay"], ["", *names], steps, names, names, range(5))
    sessions = [s for s in (Session(1, *rest) for rest in fields) if ring.permits(s, plan)]
    for name in names:
        own = [s for s in sessions if name in (s.signer, s.forwarder)]
        assert 0 < len(own) <= plan.reserve_pads
        # Beside the verdicts come `open`, `close`, and a `tick` for gathering and each step.
        assert len(own) + 3 + plan.recovery_steps <= plan.most_frames(CA, name)
        for peer in set(names) - {name}:
            assert sum(s.forwarder == peer for s in own) < plan.most_frames(name, peer)


class DrainTags(Attack):
    """Stalls the ring, then opens every relay that the rules permit, and claims none."""

    def on_sign(self, session, package):
        return None

    def on_send(self, receiver, frame):
        return None if isinstance(frame, frames.Claim) else frame

    def on_tick(self, round, step):
        if step:
            session = Session(round, "relay", "", step, self.player, self.victims()[-1], 1)
            self.sign(session, Package.of([b"x"]))


@pytest.mark.slow
def test_traitors_cannot_use_up_an_honest_players_tags():
    result = qbanet.run(
        engine="sim",
        players=16,
        rounds=7,
        protocol={"auth": "one-time", "attempts": 1},
        byzantine=dict.fromkeys(player_names(16)[1:-1], DrainTags),
    )
    assert (result.verdict, result.rounds, result.warnings) == ("agreed", 7, [])


class Weighed(bytearray):
    """An order to which a test can keep a weak reference."""


@pytest.mark.parametrize("too_long", [False, True])
def test_the_ca_keeps_no_request_that_is_too_long_and_still_refuses_it(too_long):
    puppets, session = Puppets(), order_session("p2")
    order = Weighed(puppets.plan.max_frame_bytes if too_long else 8)
    kept, share = weakref.ref(order), puppets.pools["p2"].take(0)
    puppets.tell("p2", frames.Verify(session, Package((order,), b"\x01"), b"", 0, share))
    del order
    gc.collect(0)
    assert (kept() is None) == too_long
    if too_long:
        sent = puppets.tell("p1", frames.Claim(session, 0))
        assert [e.refused for _, e in sent if isinstance(e, Verified)] == ["encoding"]


@pytest.mark.parametrize("has_key", [False, True])
def test_a_player_keeps_no_frame_that_is_too_long(has_key):
    simulation = Simulation(players=3)
    if has_key:
        simulation.finish()
    player, early = simulation.machine("p2"), Session(9, "order", "", 0, "p1", "p2", 1)
    signature = bytes(player.scheme.signature_bytes)
    fitting = frames.Signed(early, Package.of([b"a"]), signature)
    for frame in [
        frames.Signed(early, Package.of([bytes(player.plan.max_signed_bytes)]), signature),
        frames.Signed(early, Package((b"",) * 4, b""), signature),
        frames.Signed(early, fitting.package, signature + b"x"),
        fitting,
    ]:
        player.receive(0, "p1", frame)
    assert (list(player.backlog), player.dropped["wrong size"]) == ([("p1", fitting)], 3)


def test_an_order_that_comes_before_the_generals_key_waits_for_it():
    general = Simulation(players=3).machine("p1")
    general.receive(0, "runner", frames.Order(1, b"a"))
    assert list(general.backlog) == [("runner", frames.Order(1, b"a"))]


class Rejoin(Attack):
    def on_open(self, round):
        if round == 1:
            self.later(1, 2.0, lambda: self.send("link", frames.Join(b"new life")))


@pytest.mark.parametrize("auth", ["computational", "one-time"])
def test_no_round_waits_for_a_player_that_voids_its_pool_after_the_last_pass(tmp_path, auth):
    (tmp_path / "pass.csv").write_text("time_s,loss_db\n0,10\n1,10\n")
    link = {"kgp": "bb84", "loss_file": tmp_path / "pass.csv", "block_pulses": 1e8}
    simulation = Simulation(
        players=4,
        rounds=12,
        protocol={"auth": auth},
        link=link | {"pool_bits": 1e5},
        network={"latency_ms": 50},
        byzantine={"p3": Rejoin},
    )
    result = simulation.finish()
    assert (result.verdict, result.rounds) == ("agreed", 12)
    (warning,) = result.warnings
    assert "too short to have a sustained rate" in warning
    assert simulation.of(events.Opened)[-1].without == ("p3",)


@pytest.mark.parametrize("auth", ["computational", "one-time"])
def test_a_player_that_restarts_often_decides_whenever_it_counts_as_sound(auth):
    faults = [{"kind": "restart", "node": "p3", "at_s": 0.3 + n / 10} for n in range(20)]
    simulation = Simulation(
        players=4,
        rounds=6,
        protocol={"auth": auth},
        link={"kgp": "bb84", "transmittance": 0.01},
        network={"latency_ms": 20},
        faults=faults,
    )
    result = simulation.finish()
    assert (result.verdict, result.timing_broken, result.invariants_broken) == ("agreed", [], [])
    assert len(simulation.of(events.Rejoined)) > 4
    assert "p3" in result.decisions
