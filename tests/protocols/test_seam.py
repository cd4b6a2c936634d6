"""What the harness does for a protocol that it has never heard of."""

from itertools import permutations
from typing import Annotated

import msgspec
import pytest
from msgspec import Meta, field, msgpack
from msgspec.structs import replace

import qbanet
from protocols.hearsay import Believer, Hearsay, Say
from qba_broker.channels.channel import Tuning
from qba_broker.channels.endpoint import Endpoint
from qba_core.machine import Machine
from support import plan_of, sha256

OBEYED = dict.fromkeys(["p2", "p3", "p4"], sha256("attack"))


def run(protocol, **settings):
    return qbanet.run(engine="sim", players=4, protocol={"name": protocol}, **settings)


class Public(Hearsay):
    def design(self, request):
        return replace(super().design(request), public=True)


def is_readable(plan, sender, receiver):
    """Whether the broker can read what one node sends another."""
    tuning = Tuning(max_batch_bytes=1000, max_queued_bytes=1000, greetings=1)
    one, other = (
        Endpoint(Machine(name, plan), {peer: bytes(32)}, incarnation=1, tuning=tuning)
        for name, peer in [(sender, receiver), (receiver, sender)]
    )
    other.greet()
    for _, packet in other.flush(0):
        one.receive(0, packet)
    one.machine.outbox.append((receiver, Say(1, b"a secret")))
    packets = b"".join(packet for _, packet in one.flush(0))
    assert packets
    return b"a secret" in packets


@pytest.mark.parametrize(
    ("protocol", "readable"), [(Hearsay, ()), (Public, ("p1", "p2", "runner"))]
)
def test_channels_are_encrypted_unless_declared_public_and_a_services_always(protocol, readable):
    plan = plan_of(protocol={"name": protocol})
    pairs = permutations(["p1", "p2", "runner", "clock", "link"], 2)
    assert {pair for pair in pairs if is_readable(plan, *pair)} == set(permutations(readable, 2))


class AmongStrays(qbanet.Attack):
    """Sends each true frame only in a batch with an unknown one and a malformed one."""

    sends_packets = True

    def on_send(self, receiver, frame):
        if receiver not in self.peers():
            return frame
        batch = [["from-the-future", 1], frame, ["open", "soon"]]
        self.send_bytes(receiver, msgpack.encode(batch))
        return None


@pytest.mark.parametrize(("protocol", "frames"), [(Hearsay, 3), ("circular", 6)])
def test_an_unknown_frame_costs_no_other_frame_its_place(protocol, frames):
    result = run(protocol, byzantine={"p1": AmongStrays})
    assert (result.decisions, result.recovered_rounds) == (OBEYED, 0)
    assert result.dropped == {"unknown or malformed frame": 2 * frames}


class SaysText(Hearsay):
    class role(Believer):
        def command(self, order):
            super().command(order.decode())


def test_sim_drops_a_frame_with_a_field_of_the_wrong_type_as_the_wire_would():
    result = run(SaysText)
    assert (result.verdict != "agreed", result.decisions, result.crashes) == (True, {}, [])
    assert result.dropped == {"unknown or malformed frame": 3}


class Shared(qbanet.Frame, frozen=True):
    round: int
    orders: list[bytes]


class SharesAList(Hearsay):
    frames = (Shared,)

    class role(Believer):
        def command(self, order):
            frame = Shared(self.round, [order])
            for lieutenant in self.lieutenants:
                self.send(lieutenant, frame)
            self.finish()

        def receive(self, sender, frame):
            self.decide(frame.orders.pop())
            self.finish()


def test_in_sim_each_receiver_gets_a_copy_of_its_own():
    assert run(SharesAList).decisions == OBEYED


def commanding(act):
    class Careless(Hearsay):
        class role(Believer):
            def command(self, order):
                act(self)

    return Careless


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda role: role.send("p2", Say(1, object())), "object is unsupported"),
        (lambda role: role.send("p2", Say(1, bytes(999))), "the design's max_frame_bytes"),
        (lambda role: [role.send("p2", Say(1, b"")) for _ in "12"], "the design's frames_per_peer"),
        (lambda role: role.send("p2", Shared(1, [])), "Shared is not among `frames`"),
        (lambda role: role.send("p9", Say(1, b"")), "'p9' is no other player"),
        (lambda role: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_roles_mistake_is_that_nodes_crash_and_is_named(act, words, tmp_path):
    result = run(commanding(act), out=tmp_path)
    (crash,) = result.crashes
    assert (result.verdict, crash.node) == ("incomplete", "p1")
    assert words in crash.last_lines[-1]


class Shout(qbanet.Frame, frozen=True):
    round: int
    order: bytes
    marks: list[bytes] = field(default_factory=lambda: [b"!"])

    def louder(self):
        return Shout(self.round, self.order, [*self.marks, b"!"])


class Shouting(Hearsay):
    frames = (Shout,)

    class Options(Hearsay.Options, frozen=True, kw_only=True):
        times: Annotated[int, Meta(le=2)] = 1

    class role(Believer):
        def command(self, order):
            for lieutenant in self.lieutenants:
                self.send(lieutenant, Shout(self.round, self.options.times * order))
            self.finish()

        def receive(self, sender, frame):
            self.decide(frame.order + b"".join(frame.marks))
            self.finish()


class Louder(qbanet.Attack):
    def on_send(self, receiver, frame):
        return frame.louder() if isinstance(frame, Shout) else frame


@pytest.mark.parametrize("engine", ["sim", pytest.param("processes", marks=pytest.mark.slow)])
def test_classes_from_a_notebook_keep_their_frames_and_options_and_share_them(engine):
    protocol = {"name": Shouting, "times": 2}
    result = qbanet.run(engine=engine, players=3, protocol=protocol, byzantine={"p1": Louder})
    assert result.decisions == dict.fromkeys(["p2", "p3"], sha256("attackattack!!"))
    with pytest.raises(qbanet.ScenarioError, match=r"protocol\.times"):
        qbanet.run(engine=engine, protocol=protocol | {"times": 3})


def test_a_figure_that_does_not_apply_is_null():
    signing = ["signatures", "refusals", "refusals_by_check", "objections", "signature_bits"]
    figures = [*signing, "epsilon", "key_bits"]
    own, circular = run(Hearsay, rounds=2), run("circular")
    assert [name for name in figures if own[name] is not None] == []
    assert [name for name in figures if circular[name] is None] == []
    assert (own.epsilon_overall, own.paper_consensus_per_s) == (None, None)
    assert (own.protocol, own.messages, circular.messages) == ("Hearsay", 6, None)


def test_the_checker_judges_it_too():
    result = run(Hearsay, byzantine={"p1": "twins"})
    assert result.verdict == "violated"
    assert "IC1" in result.violations[0]


@pytest.mark.parametrize("field", ["session", "package", "size_bytes"])
def test_a_frames_other_fields_mean_nothing_to_the_harness(field):
    fields = [("round", int), ("order", bytes), (field, str, "mine")]
    command = msgspec.defstruct("Command", fields, bases=(qbanet.Frame,), frozen=True)

    class Soldier(qbanet.Role):
        def command(self, order):
            for lieutenant in self.lieutenants:
                self.send(lieutenant, command(self.round, order))

        def receive(self, sender, frame):
            if sender == self.general and not self.decided:
                self.decide(frame.order)

    class Obey(qbanet.Protocol):
        frames, role = (command,), Soldier

        def design(self, request):
            return qbanet.Design(steps=1, frames_per_peer=1, max_frame_bytes=256)

    settings = {"protocol": {"name": Obey}, "network": {"bandwidth_bits_per_s": 1e6}}
    result = qbanet.run(engine="sim", byzantine={"p1": "twins"}, **settings)
    assert (result.verdict, result.crashes) == ("violated", [])
    result = qbanet.run(engine="sim", byzantine={"p1": "flood"}, **settings)
    assert (result.verdict, result.attacks_fired["p1"] > 0) == ("agreed", True)
