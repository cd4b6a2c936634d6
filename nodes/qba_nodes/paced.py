"""A source of key that keeps to the pace of the slowest among several links."""

from collections import deque
from collections.abc import Callable, Sequence

from qba_core.keys.supply import PAD_MULTIPLE, Block, NoMoreKeyError, Source

_LEAST_RECHECK_S = 1.0


class _Lane:
    """One link's timetable: when it would have made how many pads, if asked as we are."""

    def __init__(self, source: Source, pad_bits: int) -> None:
        self.blocks: deque[tuple[float, int]] = deque()  # When ready, and the pads made by then.
        self.ended: NoMoreKeyError | None = None
        self._source, self._pad_bits = source, pad_bits
        self._made_pads, self._free_s = 0, 0.0

    def make(self, start_s: float, given_pads: int, wanted_pads: int) -> None:
        while self.blocks and self.blocks[0][1] <= given_pads:
            self.blocks.popleft()
        while not self.ended and (room_pads := wanted_pads - self._made_pads) >= PAD_MULTIPLE:
            try:
                block = self._source.draw(max(start_s, self._free_s), room_pads)
            except NoMoreKeyError as error:
                self.ended = error
            else:
                self._free_s = block.ready_s
                self._made_pads += 8 * len(block.first_key) // self._pad_bits
                self.blocks.append((block.ready_s, self._made_pads))


class SlowestSource:
    """Gives a pad once each of the links would have made it. Their rates are known beforehand.

    Each link fills a pool's worth in its own passes, and that key waits for the other links.
    """

    def __init__(
        self, sources: Sequence[Source], pad_bits: int, random_bytes: Callable[[int], bytes]
    ) -> None:
        self._lanes = [_Lane(source, pad_bits) for source in sources]
        self._pad_bits, self._random_bytes = pad_bits, random_bytes
        self._given_pads, self._given_s = 0, 0.0

    def draw(self, start_s: float, most_pads: int) -> Block:
        for lane in self._lanes:
            lane.make(start_s, self._given_pads, self._given_pads + most_pads)
            if lane.ended and not lane.blocks:
                raise NoMoreKeyError("the passes of a link that sets its pace are over")
        ready_s = max(start_s, *(lane.blocks[0][0] for lane in self._lanes))
        # More may be wanted during a long wait, and a link that has a pass then must make it.
        recheck_s = start_s + max(_LEAST_RECHECK_S, start_s - self._given_s)
        if recheck_s < ready_s:
            return Block(recheck_s, b"", b"")
        pads = min(lane.blocks[0][1] for lane in self._lanes) - self._given_pads
        self._given_pads, self._given_s = self._given_pads + pads, ready_s
        key = self._random_bytes(pads * self._pad_bits // 8)
        return Block(ready_s, key, key)
