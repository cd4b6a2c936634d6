"""A player's part: it may test the source, and then the general broadcasts its bit."""

from collections.abc import Generator, Mapping
from typing import Any, Literal

from msgspec.structs import replace

from qba_core.machine import Handlers
from qba_core.plan import LINK, RUNNER, lieutenants_of
from qba_core.player import Environment, Player, Role
from qba_protocols.detectable.frames import (
    EXCERPT_LENGTH,
    LINK_FRAMES,
    ORDER_LOT,
    PEER_FRAMES,
    SAMPLE_LOT,
    SPARE_LOTS,
    Announce,
    Checked,
    Claim,
    Excerpt,
    Flag,
    Measure,
    Measured,
    Outcomes,
    Sample,
)
from qba_protocols.detectable.rules import Check, HardyRules, rules_of

BITS = (b"0", b"1")
TEST_STEPS, BROADCAST_STEPS = 4, 2

Key = tuple[str, type, int]  # A frame's sender, type and lot.
Awaited = tuple[int, list[Key]]  # A step, and what is due by its end.
Bits = dict[int, int | None]  # By lot. None is no bit, which the papers write as ⊥.

_ORDER: Key = (RUNNER, bytes, ORDER_LOT)


def _in_excerpt(positions: int) -> list[int]:
    return [at for at in range(EXCERPT_LENGTH) if positions >> at & 1]


class Party(Role):
    """`play` reads from top to bottom. At each `yield` it waits for frames, or for a deadline."""

    def begin(self) -> None:
        self.rules = rules_of(self.options)
        self.heard: dict[Key, Any] = {}
        self._script = self.play()
        self._awaited: Awaited | None = next(self._script)

    def play(self) -> Generator[Awaited]:
        step = TEST_STEPS if self.options.test_length else 0
        if step and not (yield from self.test_source()):
            self.withdraw()
        elif self.name == self.general:
            yield step, [_ORDER]
            if _ORDER in self.heard:
                yield from self.broadcast(step, {ORDER_LOT: self.name}, self.heard[_ORDER])
                self.show_list(self.heard[_ORDER])
        else:
            bit = (yield from self.broadcast(step, {ORDER_LOT: self.general}))[ORDER_LOT]
            self.show_list()
            self.decide(self.plan.default_order if bit is None else BITS[bit])
        self.finish()

    def test_source(self) -> Generator[Awaited, None, bool]:
        """All reveal a sample, swap flags, and each broadcasts whether every flag said passed."""
        peers = lieutenants_of(3, self.name)
        yield 0, [(LINK, Outcomes, SAMPLE_LOT)]
        own = Sample(self.round, SAMPLE_LOT, self.symbols(SAMPLE_LOT))
        for peer in peers:
            self.send(peer, own)
        yield 0, [(peer, Sample, SAMPLE_LOT) for peer in peers]
        self.heard[self.name, Sample, SAMPLE_LOT] = own
        shown = (self.heard.get((p, Sample, SAMPLE_LOT)) for p in (self.general, *self.lieutenants))
        triples = zip(*(sample.symbols if sample else b"" for sample in shown), strict=False)
        length = self.options.test_length
        wrong = length - sum(triple in self.rules.triples for triple in triples)
        self.note(SAMPLE_LOT, "sample", Check(None if wrong else 1, length, wrong))
        for peer in peers:
            self.send(peer, Flag(self.round, SAMPLE_LOT, not wrong))
        flags: list[Key] = [(peer, Flag, SAMPLE_LOT) for peer in peers]
        yield 1, flags
        passed = not wrong and all(key in self.heard and self.heard[key].passed for key in flags)
        results = yield from self.broadcast(2, SPARE_LOTS, int(passed))
        return all(bit == 1 for bit in results.values())

    def withdraw(self) -> None:
        """Abort, and leave nobody waiting who has gone on."""
        if self.name == self.general:
            for receiver in self.lieutenants:
                self.send(receiver, Announce(self.round, ORDER_LOT, None, b""))
        else:
            self.send(self.partner(self.general), Claim(self.round, ORDER_LOT, None))
            self.abort("the test of the source did not pass for every player")

    def broadcast(
        self, step: int, senders: Mapping[int, str], bit: int = 0
    ) -> Generator[Awaited, None, Bits]:
        """Some broadcasts side by side, one for each lot. In its own, this player sends `bit`."""
        yield step, [(LINK, Outcomes, lot) for lot in senders]
        others = {lot: sender for lot, sender in senders.items() if sender != self.name}
        bits: Bits = {lot: bit for lot in senders if lot not in others}
        for lot in bits:
            yield from self.announce(step, lot, bit)
        yield step, [(sender, Announce, lot) for lot, sender in others.items()]
        for lot, sender in others.items():
            bits[lot] = self.claim(lot, sender)
        yield step + 1, [(self.partner(sender), Claim, lot) for lot, sender in others.items()]
        return bits | {lot: self.settle(lot, sender, bits[lot]) for lot, sender in others.items()}

    def announce(self, step: int, lot: int, bit: int) -> Generator[Awaited]:
        rules, hardy = self.rules, isinstance(self.rules, HardyRules)
        if hardy:
            with_d = rules.packed((1 << rules.length) - 1 if bit else 0)
            self.player.outbox.append((LINK, Measure(self.round, lot, with_d)))
            yield step, [(LINK, Measured, lot)]
        positions = rules.packed(rules.listed(self.symbols(lot), bit))
        for receiver in lieutenants_of(3, self.name):
            self.send(receiver, Announce(self.round, lot, None if hardy else bit, positions))

    def claim(self, lot: int, sender: str) -> int | None:
        """Check the announcement, and tell the other receiver. Silence counts as no bit."""
        rules, own, bit, evidence = self.rules, self.symbols(lot), None, 0
        if said := self.heard.get((sender, Announce, lot)):
            listed = self.listed(lot, sender)
            bit = self.note(lot, "announcement", rules.read(own, said.bit, listed), listed)
            if bit is not None and self.is_first(sender):
                evidence = rules.evidence(own, bit, listed)
        packed = rules.packed(evidence) if evidence else b""
        self.send(self.partner(sender), Claim(self.round, lot, bit, packed))
        return bit

    def settle(self, lot: int, sender: str, bit: int | None) -> int | None:
        """A receiver with no bit takes the other's. In a conflict, only the second may give way."""
        said: Claim | None = self.heard.get((self.partner(sender), Claim, lot))
        if said is None or said.bit not in (0, 1) or said.bit == bit:
            return bit
        if bit is None:
            return said.bit
        if self.is_first(sender):
            return bit
        evidence = self.rules.unpacked(said.positions)
        check = self.rules.weigh(self.symbols(lot), self.listed(lot, sender), said.bit, evidence)
        return bit if self.note(lot, "evidence", check, evidence) is None else said.bit

    # What it knows

    def symbols(self, lot: int) -> bytes:
        dealt = self.heard.get((LINK, Measured, lot)) or self.heard.get((LINK, Outcomes, lot))
        return dealt.symbols if dealt else b""

    def listed(self, lot: int, sender: str) -> int:
        said = self.heard.get((sender, Announce, lot))
        return self.rules.unpacked(said.positions) if said else 0

    def is_first(self, sender: str) -> bool:
        return lieutenants_of(3, sender)[0] == self.name

    def partner(self, sender: str) -> str:
        return lieutenants_of(3, sender)[self.is_first(sender)]

    def note(
        self,
        lot: int,
        what: Literal["sample", "announcement", "evidence"],
        check: Check,
        shown: int = 0,
    ) -> int | None:
        rejects_order = (lot, what, check.bit) == (ORDER_LOT, "announcement", None)
        if self.round <= self.plan.trace_rounds or rejects_order:
            found = check.positions, check.wrong, check.bit is not None
            checked = Checked(self.player.now_s, self.name, self.round, lot, what, *found)
            if lot == ORDER_LOT:
                wrong = _in_excerpt(check.wrong_at)
                checked = replace(checked, shown=_in_excerpt(shown), contradicted=wrong)
            self.player.report(checked)
        return check.bit

    def show_list(self, bit: int | None = None) -> None:
        """For the report. `bit` is what it has sent, if it is the sender."""
        if self.round <= self.plan.trace_rounds and (own := self.symbols(ORDER_LOT)):
            rules = self.rules
            self.player.report(
                Excerpt(
                    self.player.now_s,
                    self.name,
                    self.round,
                    source=self.options.source,
                    length=rules.length,
                    least=rules.least,
                    too_wrong=rules.too_wrong,
                    symbols="".join(map(str, own[:EXCERPT_LENGTH])),
                    announced=[] if bit is None else _in_excerpt(rules.listed(own, bit)),
                )
            )

    # What moves the script on

    def command(self, order: bytes) -> None:
        self.heard[_ORDER] = int(order == BITS[1])
        self._go_on(self.step)

    def receive(self, sender: str, frame: Any) -> None:
        self.heard.setdefault((sender, type(frame), frame.lot), frame)
        self._go_on(self.step)

    def tick(self, step: int) -> None:
        self._go_on(step)

    def close(self) -> None:
        self._go_on(len(self.plan.phases_s))

    def _go_on(self, now_step: int) -> None:
        while self._awaited:
            step, keys = self._awaited
            missing = {key[0] for key in keys if key not in self.heard}.difference(self.without)
            if missing:
                if step >= now_step:
                    return
                self.overdue(sorted(missing - {RUNNER}))
            self._awaited = next(self._script, None)


class ListHolder(Player):
    """A player that also takes lists from the link."""

    def __init__(self, name: str, plan: Any, environment: Environment) -> None:
        super().__init__(name, plan, environment)
        self._routes[LINK] = dict.fromkeys(LINK_FRAMES, self._on_list)

    def peer_handlers(self) -> Handlers:
        return dict.fromkeys(PEER_FRAMES, self._on_frame)

    def _on_list(self, sender: str, frame: Any) -> None:
        if role := self.roles.get(frame.round):
            role.receive(sender, frame)
        else:
            self.hold_until_open(frame.round, sender, frame)
