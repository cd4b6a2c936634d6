"""A player that also reports what it signed, forwarded and kept, for the checker's invariants."""

from collections import Counter, defaultdict
from typing import Any

from msgspec import Struct

from qba_core.wire.codec import encode
from qba_protocols.circular import frames
from qba_protocols.circular.budget import size_bytes
from qba_protocols.circular.events import Audit, signed_label
from qba_protocols.circular.package import Package, Session, signed_parts
from qba_protocols.circular.plan import CA
from qba_protocols.circular.player import Player
from qba_protocols.circular.role import Role


class _Ledger(Struct):
    signed: list[str] = []
    forwarded: list[str] = []
    longest_bytes: int = 0


class AuditedPlayer(Player):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._ledgers: dict[int, _Ledger] = defaultdict(_Ledger)
        self._longest_held_bytes = self._most_held = 0

    def sign_once(self, session: Session, package: Package) -> None:
        super().sign_once(session, package)
        parts = signed_parts(self.plan.run, session, package)
        self._ledgers[session.round].signed.append(signed_label(parts))

    def forward(self, role: Role, frame: frames.Signed, parts: tuple[bytes, ...]) -> None:
        super().forward(role, frame, parts)
        ledger = self._ledgers[role.round]
        ledger.forwarded.append(signed_label(parts))
        ledger.longest_bytes = max(ledger.longest_bytes, size_bytes(frame))

    def _on_close(self, sender: str, frame: frames.Close) -> None:
        if frame.round in self.roles:
            self._report_audit(frame.round)
        super()._on_close(sender, frame)

    def _on_stop(self, sender: str, frame: frames.Stop) -> None:
        for round in self.roles:  # `stop` can overtake the last `close`.
            self._report_audit(round)
        super()._on_stop(sender, frame)

    def _on_key(self, sender: str, block: frames.KeyBlock) -> None:
        self._inspect_backlog()
        super()._on_key(sender, block)

    def _inspect_backlog(self) -> None:
        if held := [(sender, frame) for sender, frame in self.backlog if sender != CA]:
            sizes = (len(encode(frame)) for _, frame in held)
            self._longest_held_bytes = max(self._longest_held_bytes, *sizes)
            self._most_held = max(self._most_held, *Counter(name for name, _ in held).values())

    def _report_audit(self, round: int) -> None:
        if self.stopped:
            return
        ledger = self._ledgers.pop(round, None) or _Ledger()
        role = self.roles[round]
        self._inspect_backlog()
        self.report(
            Audit(
                self.now_s,
                self.name,
                round=round,
                signed=ledger.signed,
                forwarded=ledger.forwarded,
                longest_bytes=max(ledger.longest_bytes, self._longest_held_bytes),
                most_waiting=self._most_held,
                taken=role.taken or (),
                last_step=None if role.taken is None else role.step,
            )
        )
