"""The real CA, with every player worked by hand."""

from random import Random

from msgspec.structs import replace

from qba_core.keys.pool import Pool
from qba_core.plan import LINK, RUNNER, player_names
from qba_core.signing import Scheme
from qba_core.wire.events import Dropped
from qba_protocols.circular import frames
from qba_protocols.circular.authority import Authority
from qba_protocols.circular.events import Verified
from qba_protocols.circular.package import EMPTY, Package, Session, signed_parts
from qba_protocols.circular.plan import CA, ring_of
from support import plan_of


def order_session(forwarder, attempt=1):
    return Session(1, "order", "", 0, "p1", forwarder, attempt)


class Puppets:
    def __init__(self, **settings):
        self.plan = plan = plan_of(**settings)
        self.ring = ring_of(plan.players, "p1")
        self.scheme = Scheme(plan.signature_bits)
        self.ca = Authority(plan)
        self.pools = {name: Pool(self.scheme) for name in player_names(plan.players)}
        self.orders = {}  # Each lieutenant's order and the general's signature on it.
        self._random_bytes = Random(0).randbytes
        for name, pool in self.pools.items():
            block = self._random_bytes(1024 * 3 * plan.signature_bits // 8)
            pool.add(0, block)
            self.tell(LINK, frames.KeyBlock(name, 0, block))
        self.tell(RUNNER, frames.Go(1))

    def tell(self, sender, frame):
        """Give the CA a frame, and return what it sends, less its reports of drops."""
        self.ca.outbox.clear()
        self.ca.receive(self.ca.now_s, sender, frame)
        return [item for item in self.ca.outbox if not isinstance(item[1], Dropped)]

    def pass_deadlines(self, count):
        for _ in range(count):
            self.ca.wake(self.ca.wake_s)

    def sign(self, session, package):
        """The signer's part: its claim, and its key; then the request of an honest forwarder."""
        signer, forwarder = self.pools[session.signer], self.pools[session.forwarder]
        claim = frames.Claim(session, signer.cursor)
        key, pad = signer.take(claim.pad), forwarder.cursor
        parts = signed_parts(self.plan.run, session, package)
        signature = self.scheme.sign(key, parts, self._random_bytes)
        assert self.tell(session.signer, claim) == []
        return key, frames.Verify(session, package, signature, pad, forwarder.take(pad))

    def refusal(self, request):
        """The check that refuses a request, or None."""
        sent = self.tell(request.session.forwarder, request)
        (verified,) = (event for _, event in sent if isinstance(event, Verified))
        assert verified.node == CA
        return verified.refused

    def offer(self, session, package, **lies):
        return self.refusal(replace(self.sign(session, package)[1], **lies))

    def give_orders(self, **orders):
        for lieutenant, order in orders.items():
            _, request = self.sign(order_session(lieutenant), Package.of([order]))
            assert self.refusal(request) is None
            self.orders[lieutenant] = order, request.signature

    def gather(self, initiator, hops):
        """Make that many honest hops, and return the session and package of the next."""
        package, signature = EMPTY, b""
        for hop in range(hops + 1):
            signer, forwarder = self.ring.after(initiator, hop), self.ring.after(initiator, hop + 1)
            session = Session(1, "gather", initiator, 0, signer, forwarder, 1)
            compact = self.plan.packages == "compact"
            package = package.extended(*self.orders[signer], signature, compact)
            if hop < hops:
                _, request = self.sign(session, package)
                assert self.refusal(request) is None
                signature = request.signature
        return session, package

    def relay(self, step, signer, forwarder, slots, attempt=1):
        entries = [
            self.orders[name][0] if name in slots else None for name in self.ring.lieutenants
        ]
        session = Session(1, "relay", "", step, signer, forwarder, attempt)
        return self.offer(session, Package.of(entries))
