"""One-time authentication: a Wegman-Carter tag, by Poly1305, on each frame of the protocol.

The tags ride inside the ordinary channel, which resends and orders them, so a key is spent for each
frame and not for each packet. That channel's own tags then only keep noise from burning key.

A *route* is one stream of keys from a sender to a receiver. Most pairs have one. Two players under
K hubs have K, of which the t that pass through corrupt hubs may be known, wrong or missing. A frame
then leaves with tags for at least K - t routes, and is believed once t + 1 of them are right.
"""

from collections import deque
from collections.abc import Sequence

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.poly1305 import Poly1305

from qba_core.keys.tags import DIRECT, TAG_KEY_BYTES, routes_between
from qba_core.machine import Machine, Message
from qba_core.plan import LINK, Plan
from qba_core.wire.codec import encode
from qba_core.wire.frames import (
    Join,
    MultiTagged,
    RelayedKeys,
    Tagged,
    TagKeys,
    TagsUsed,
    Whisper,
)

_TAG_BYTES = 16
_NO_KEY = -1  # In place of a key's number.
_ALWAYS_KEPT_KEYS = 2**14  # Enough for a node that was cut off to read what it has missed.


class _Stream:
    """One end of one route: the keys from `cursor` on. All before it are gone for good."""

    def __init__(self, peer: str, via: str, most_keys: int) -> None:
        self.name = f"{peer}-{via}" if via else peer  # As its keys are counted.
        self.cursor = 0
        self.last_used = -1  # Kept apart from the cursor, so that it can tell on it.
        self._keys = bytearray()
        self._most_keys = most_keys

    @property
    def end(self) -> int:
        return self.cursor + len(self._keys) // TAG_KEY_BYTES

    def add(self, first_tag: int, keys: bytes) -> None:
        if first_tag > self.end:
            self.move_to(first_tag)
        self._keys += keys[(self.end - first_tag) * TAG_KEY_BYTES :]
        # A peer can have the key link send keys for ever, by reporting frames that it never sends.
        self.move_to(self.end - self._most_keys)

    def key(self, number: int) -> bytes:
        start = (number - self.cursor) * TAG_KEY_BYTES
        return bytes(self._keys[start : start + TAG_KEY_BYTES])

    def move_to(self, cursor: int) -> None:
        """Give up the keys before that one, including any that have yet to come."""
        if cursor > self.cursor:
            del self._keys[: (cursor - self.cursor) * TAG_KEY_BYTES]
            self.cursor = cursor


class _Direction:
    """One end of all the routes from a sender to a receiver, and the frames that wait for key."""

    def __init__(self, plan: Plan, sender: str, receiver: str, peer: str) -> None:
        reserve, routes = plan.most_frames(sender, receiver), routes_between(plan, sender, receiver)
        # Key is reserved for the open rounds, and for those by which a hub may lag.
        most_keys = max(2 * (plan.in_flight + 1 + plan.lead_rounds) * reserve, _ALWAYS_KEPT_KEYS)
        if peer == sender:  # The receiver also needs the keys of frames that are on their way.
            most_keys *= 2
        self.routes = {via: _Stream(peer, via, most_keys) for via in routes}
        self.streams = list(self.routes.values())
        self.is_direct = routes == DIRECT
        self.spare = 0 if self.is_direct else plan.spare_clocks
        self.sent_frames = self.reported = 0
        self.report_every = max(reserve // 2, 1)
        self.waiting: deque[Message] = deque()
        self._most_waiting = (plan.in_flight + 1) * reserve

    @property
    def is_full(self) -> bool:
        return len(self.waiting) >= self._most_waiting


class Tagger:
    """Stands between a node that has key links and its channels."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._incarnation = b""
        self._due: dict[str, None] = {}  # Peers with new frames or new keys, in order.
        name, plan = machine.name, machine.plan
        peers = [peer for peer in plan.keyed_nodes if peer != name]
        self._outward = {peer: _Direction(plan, name, peer, peer) for peer in peers}
        self._inward = {peer: _Direction(plan, peer, name, peer) for peer in peers}

    def seal(self) -> None:
        """Tag what is in the machine's outbox. A frame with no key yet waits for one."""
        outbox = self._machine.outbox
        if not (outbox or self._due):
            return
        produced = outbox.copy()
        outbox.clear()
        for receiver, message in produced:
            if isinstance(message, Whisper | Tagged | MultiTagged) or receiver not in self._outward:
                outbox.append((receiver, message))
                if isinstance(message, Join):
                    self._incarnation = message.life
            elif self._outward[receiver].is_full:
                self._machine.dropped["too many waiting"] += 1
            else:
                self._outward[receiver].waiting.append(message)
                self._due[receiver] = None
        due, self._due = self._due, {}
        for receiver in due:
            direction = self._outward[receiver]
            while direction.waiting and (tagged := self._tag_next(direction)):
                outbox.append((receiver, tagged))
                direction.sent_frames += 1
            used = direction.streams[0].cursor if direction.is_direct else direction.sent_frames
            if used - direction.reported >= direction.report_every:
                direction.reported = used
                outbox.append((LINK, TagsUsed(receiver, used)))

    def receive(self, now_s: float, sender: str, message: Message) -> None:
        machine = self._machine
        if sender == LINK and isinstance(message, TagKeys):
            if message.life == self._incarnation:
                self._add_keys(now_s, message)
        elif (direction := self._inward.get(sender)) is None or isinstance(message, Whisper):
            machine.receive(now_s, sender, message)
        elif not isinstance(message, Tagged | MultiTagged):
            machine.dropped["no one-time tag"] += 1
        elif len(message.body) > machine.plan.max_frame_bytes + 1 or not _fits(message, direction):
            machine.note_dropped("wrong size", sender, 0)
        elif direction.is_full:
            machine.note_dropped("too many waiting", sender, 0)
        else:
            direction.waiting.append(message)
            self._open_waiting(now_s, sender)

    def _add_keys(self, now_s: float, keys: TagKeys) -> None:
        via = keys.via if isinstance(keys, RelayedKeys) else ""
        if keys.sender == self._machine.name:
            direction = self._outward[keys.receiver]
            if direction.is_direct and keys.first_tag > direction.routes[via].end:
                direction.reported = keys.first_tag  # The key link has voided the rest itself.
            direction.routes[via].add(keys.first_tag, keys.keys)
            self._due[keys.receiver] = None
        else:
            self._inward[keys.sender].routes[via].add(keys.first_tag, keys.keys)
            self._open_waiting(now_s, keys.sender)

    def _spend(self, stream: _Stream, number: int) -> None:
        """That key is gone for good, with any before it."""
        self._machine.tags[stream.name] += min(number + 1, stream.end) - stream.cursor
        self._machine.reused_tags += number <= stream.last_used
        stream.last_used = max(stream.last_used, number)
        stream.move_to(number + 1)

    def _tag_next(self, direction: _Direction) -> Tagged | MultiTagged | None:
        """Tag the first waiting frame, unless more routes lack key than can be spared."""
        numbers = tuple([s.cursor if s.cursor < s.end else _NO_KEY for s in direction.streams])
        if numbers.count(_NO_KEY) > direction.spare:
            return None
        body, tags = encode([direction.waiting.popleft()]), b""
        covered = _covered(direction, numbers, body)
        for stream, number in zip(direction.streams, numbers, strict=True):
            if number == _NO_KEY:
                tags += bytes(_TAG_BYTES)
            else:
                tags += Poly1305.generate_tag(stream.key(number), covered)
                self._spend(stream, number)
        if direction.is_direct:
            return Tagged(numbers[0], body, tags)
        return MultiTagged(numbers, body, tags)

    def _open_waiting(self, now_s: float, sender: str) -> None:
        machine, direction = self._machine, self._inward[sender]
        while direction.waiting:
            tagged = direction.waiting[0]
            assert isinstance(tagged, Tagged | MultiTagged)
            if (is_genuine := self._judge(sender, tagged)) is None:
                return
            direction.waiting.popleft()
            if is_genuine:
                for frame in machine.decoder.batch(tagged.body, machine.dropped):
                    machine.receive(now_s, sender, frame)

    def _judge(self, sender: str, tagged: Tagged | MultiTagged) -> bool | None:
        """Whether a frame is genuine; None if that depends on keys which have yet to come."""
        direction, (numbers, tags) = self._inward[sender], _numbers_and_tags(tagged)
        covered = _covered(direction, numbers, tagged.body)
        checked, awaited, right, spent = [], [], 0, 0
        for index, (stream, number) in enumerate(zip(direction.streams, numbers, strict=True)):
            if number >= stream.end:
                awaited.append((stream, number))
            elif number >= stream.cursor:
                checked.append((stream, number))
                tag = tags[index * _TAG_BYTES : (index + 1) * _TAG_BYTES]
                right += _is_right(stream.key(number), covered, tag)
            elif number != _NO_KEY:
                spent += 1
        is_genuine, wrong = right > direction.spare, len(checked) - right + spent
        # A genuine frame has at most t wrong tags. Past that, no withheld key is waited for.
        if not is_genuine and wrong <= direction.spare < right + len(awaited):
            return None
        # Keys that are still to come go too, or the frame could be replayed with their tags.
        for stream, number in checked + awaited if is_genuine else checked:
            self._spend(stream, number)
        if not is_genuine:
            reason = "spent one-time key" if spent > direction.spare else "bad one-time tag"
            self._machine.note_dropped(reason, sender, 0)
        return is_genuine


def _numbers_and_tags(tagged: Tagged | MultiTagged) -> tuple[Sequence[int], bytes]:
    if isinstance(tagged, Tagged):
        return (tagged.number,), tagged.tag
    return tagged.numbers, tagged.tags


def _fits(tagged: Tagged | MultiTagged, direction: _Direction) -> bool:
    numbers, tags = _numbers_and_tags(tagged)
    return len(numbers) == len(direction.streams) and len(tags) == _TAG_BYTES * len(numbers)


def _covered(direction: _Direction, numbers: Sequence[int], body: bytes) -> bytes:
    """Each of several tags covers all the keys' numbers, so no corrupt hub can renumber a frame."""
    return body if direction.is_direct else encode(numbers) + body


def _is_right(key: bytes, covered: bytes, tag: bytes) -> bool:
    try:
        Poly1305.verify_tag(key, covered, tag)
    except InvalidSignature:
        return False
    return True
