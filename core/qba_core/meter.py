"""What an engine measures at one node, for the node to report when it stops."""

from collections.abc import Callable

from qba_core.wire.traffic import Traffic


class Meter:
    """It counts only the protocol's own network, and not the channels of the emulator."""

    sent_frames = sent_bytes = received_frames = received_bytes = 0
    sending_s = travelling_s = cpu_s = 0.0
    catch_up: Callable[[], None] | None = None  # For an engine that counts now and then.

    def traffic(self) -> Traffic | None:
        if self.catch_up:
            self.catch_up()
        counts = self.sent_frames, self.sent_bytes, self.received_frames, self.received_bytes
        return Traffic(*counts) if any(counts) else None
