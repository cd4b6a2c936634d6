"""The key that one-time authentication needs: a stream of Poly1305 keys for each direction."""

from itertools import combinations

from qba_core.plan import KeyLink, Plan, player_names
from qba_core.protocol import Request

TAG_KEY_BYTES = 32
# A signature takes five frames, and one of them is charged to two links: three for each pad.
TAGS_PER_PAD = 3
DIRECT = ("",)  # The routes of a direction that has only one stream of keys.


def routes_between(plan: Plan, one: str, other: str) -> tuple[str, ...]:
    """A name for each stream of keys in one direction. A frame has a tag from each stream.

    A hub knows the keys that it relays. If there are several hubs, none is trusted alone, so each
    relays a stream between two players, which has that hub's name.
    """
    hubs = plan.clocks
    return hubs if hubs[1:] and one not in hubs and other not in hubs else DIRECT


def forgery_bound(message_bytes: int) -> float:
    """The chance of forging one tag (Bernstein, "The Poly1305-AES message-authentication code")."""
    return 8 * -(-message_bytes // 16) * 2.0**-106


def tag_links(request: Request, with_general: int, without: int) -> tuple[KeyLink, ...]:
    """A link for each pair. A round takes so many tags from it if an end is general, and if not."""
    links = []
    for ends in combinations(player_names(request.players), 2):
        share = sum(map(request.share_as_general, ends))
        tags = share * with_general + (1 - share) * without
        key_bits = 8 * TAG_KEY_BYTES * tags
        links.append(
            KeyLink(name="-".join(ends), ends=ends, pads_per_round=tags, bits_per_round=key_bits)
        )
    return tuple(links)
