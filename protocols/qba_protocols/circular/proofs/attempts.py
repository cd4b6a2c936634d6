"""The checks on a real round that the models cannot make, since they have no refused attempts."""

from collections.abc import Collection, Iterable, Iterator

from qba_protocols.circular.events import Verified
from qba_protocols.circular.proofs.replay import Cast, named


def faults_in_attempts(
    sessions: Iterable[Verified], cast: Cast, most_attempts: int, byzantine: Collection[str]
) -> Iterator[str]:
    """The CA judges only the protocol's sessions, once each, and refuses no honest one."""
    judged = set()
    ring = cast.lieutenants
    predecessor = dict(zip(ring, (ring[-1], *ring), strict=False))
    for session in sessions:
        signer, forwarder = session.signer, session.forwarder
        name = session.initiator, session.step, signer, forwarder, session.attempt
        if session.refused == "objection":
            if forwarder not in byzantine:
                yield f"the forwarder could not verify {named(session)}, which the CA accepted"
        elif not (0 < session.attempt <= most_attempts and _exists(session, cast, predecessor)):
            yield f"the CA judged {named(session)}, which the protocol does not have"
        elif name in judged:
            yield f"the CA judged {named(session)} twice"
        else:
            judged.add(name)
            # A traitor can hold a package back until the next, honest hop is late.
            if session.refused not in (None, "late") and not cast.faulty & {signer, forwarder}:
                yield f"the CA refused {named(session)}, though both are honest: {session.refused}"


def _exists(session: Verified, cast: Cast, predecessor: dict[str, str]) -> bool:
    signer, forwarder, initiator = session.signer, session.forwarder, session.initiator
    if session.phase == "gather":
        follows = predecessor.get(forwarder) == signer
        return follows and initiator in predecessor and not session.step
    if initiator or forwarder not in predecessor:
        return False
    if session.phase == "order":
        return signer == cast.general and not session.step
    return signer in predecessor and signer != forwarder and 0 < session.step <= cast.last_step
