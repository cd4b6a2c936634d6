"""The decoder and the honest machines, against whatever a peer may send."""

from collections import Counter

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import inspect

from qba_core.wire import events
from qba_core.wire.codec import decoder_for, encode
from qba_core.wire.frames import HARNESS_FRAMES
from qba_protocols.circular import Circular, frames
from qba_protocols.circular.package import Package, Session
from support import Simulation, sha256

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=300)
NAMES = st.sampled_from(["", "p1", "p2", "p3", "p4", "ca", "link", "p0", "\0"])
NUMBERS = st.integers(-1, 4) | st.sampled_from([-(2**63), 2**63 - 1, 2**64 - 1])
EVENTS = (*events.HARNESS_EVENTS, *Circular.service_events)


def decoded(data, *, as_events=False):
    """A batch's items, and the count of what was dropped."""
    dropped = Counter()
    kinds = EVENTS if as_events else (*HARNESS_FRAMES, *Circular.frames)
    return decoder_for(kinds).batch(data, dropped), dropped.total()


def values(kind):
    """Any value of a wire type, leaning to those that mean something in a four-player run."""
    match kind:
        case inspect.Metadata():
            return values(kind.type)
        case inspect.StructType():
            return st.builds(kind.cls, *(values(field.type) for field in kind.fields))
        case inspect.UnionType():
            return st.one_of(*map(values, kind.types))
        case inspect.LiteralType():
            return st.sampled_from(kind.values)
        case inspect.VarTupleType():
            return st.lists(values(kind.item_type), max_size=4).map(tuple)
        case inspect.ListType():
            return st.lists(values(kind.item_type), max_size=4)
        case inspect.StrType(min_length=1):
            return NAMES.filter(bool)
        case inspect.BytesType():
            return st.binary(min_size=kind.min_length or 0, max_size=kind.max_length or 24)
    return {inspect.IntType: NUMBERS, inspect.StrType: NAMES, inspect.BoolType: st.booleans()}[
        type(kind)
    ]


FRAMES = values(inspect.type_info(frames.AnyFrame))
ANY_MSGPACK = st.recursive(
    st.none() | NUMBERS | st.binary(max_size=4) | st.sampled_from(["signed", "claim", "order"]),
    lambda inner: st.lists(inner, max_size=8) | st.dictionaries(NAMES, inner, max_size=2),
)


@seeded
@given(st.lists(FRAMES, max_size=3))
def test_frames_survive_the_wire_as_plain_messagepack(batch):
    data = encode(batch)
    assert decoded(data) == (batch, 0)
    assert msgpack.packb(msgpack.unpackb(data)) == data


@seeded
@given(FRAMES, st.data(), st.booleans())
@pytest.mark.slow
def test_a_damaged_batch_gives_only_valid_frames(frame, data, as_events):
    damaged = bytearray(encode([frame]))
    start = data.draw(st.integers(0, len(damaged)))
    damaged[start : start + data.draw(st.integers(0, 3))] = data.draw(st.binary(max_size=6))
    for candidate in (damaged, data.draw(st.binary()), msgpack.packb(data.draw(ANY_MSGPACK))):
        batch, _ = decoded(candidate, as_events=as_events)
        assert decoded(encode(batch), as_events=as_events) == (batch, 0)


@pytest.mark.parametrize(
    "data",
    [
        b"\xdd\xff\xff\xff\xff",  # Four billion frames, it says.
        b"\x91\x93\xa5order\x01\xc6\xff\xff\xff\xff",
        b"\x91\x93\xa4help\x01" + b"\x91" * 100_000,
        b"\x91\x92\xa2\xff\xfe\x01",
        msgpack.packb([["help", "1"]]),
        msgpack.packb([["nonsense"]]),
    ],
)
def test_hostile_batches_are_dropped_and_counted(data):
    assert decoded(data) == ([], 1)


def in_round_1(frame):
    session = Session(1, *[getattr(frame.session, f) for f in Session.__struct_fields__[1:]])
    return type(frame)(session, *[getattr(frame, f) for f in frame.__struct_fields__[1:]])


@settings(seeded, max_examples=150)
@given(
    st.lists(st.tuples(st.sampled_from(["ca", "link", "p1", "p2", "p4"]), FRAMES), max_size=12),
    st.integers(40, 110),
)
@pytest.mark.slow
def test_no_frames_from_one_player_break_an_honest_node_or_the_agreement(sent, steps):
    simulation = Simulation(players=4, byzantine={"p3": {"attack": "forge", "from_round": 9}})
    simulation.world.run(steps)
    for receiver, frame in sent:
        frame = in_round_1(frame) if hasattr(frame, "session") else frame
        simulation.machine("p3").outbox.append((receiver, frame))
    result = simulation.finish()
    assert (result.verdict, result.crashes) == ("agreed", [])
    assert result.decisions == dict.fromkeys(["p2", "p4"], sha256("attack"))


@seeded
@given(st.lists(st.none() | st.binary(max_size=1), max_size=12), st.booleans())
def test_a_package_gives_back_its_entries(entries, compact):
    package = Package.of(entries, compact=compact)
    filled = [order for order in entries if order is not None]
    assert package.entries() == entries
    assert list(package.orders) == (list(dict.fromkeys(filled)) if compact else filled)


def test_no_logged_event_has_a_field_that_could_hold_key():
    for event in set(EVENTS) - {events.Output}:
        assert "Bytes" not in repr(inspect.type_info(event)), event
