"""The key links, with their passes summed up so that any number of them fits the page."""

from typing import Any

from msgspec import structs

from qbanet.report.encoding import clip
from qbanet.verdict.links import LinkStatistics, Pass

_MOST_SPANS = 100


def describe_link(link: LinkStatistics) -> dict[str, Any]:
    return structs.asdict(link) | {
        "last_abort": link.last_abort and clip(link.last_abort, 400),
        "passes": _describe_passes(link.passes) if link.passes else None,
    }


def _describe_passes(passes: list[Pass]) -> dict[str, Any]:
    return {
        "count": len(passes),
        "up_s": sum(each.end_s - each.start_s for each in passes),
        "least_loss_db": min(each.least_loss_db for each in passes),
        "key_bits": sum(each.key_bits for each in passes),
        "spans_s": _spans_s(passes),
    }


def _spans_s(passes: list[Pass]) -> list[list[float]]:
    """When the link is up. If there are too many passes to draw, the closest ones join."""
    least_gap_s = passes[-1].end_s / _MOST_SPANS if len(passes) > _MOST_SPANS else 0.0
    spans_s: list[list[float]] = []
    for each in passes:
        if spans_s and each.start_s - spans_s[-1][1] < least_gap_s:
            spans_s[-1][1] = each.end_s
        else:
            spans_s.append([each.start_s, each.end_s])
    return spans_s
