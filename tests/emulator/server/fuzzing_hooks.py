"""Keeps schemathesis from valid requests that rightly take hours, or never end."""

import schemathesis

# A key's valid values, and the one that stands in for them.
GENTLE = {
    "latency_ms": (20, 1e6, 20),
    "jitter_ms": (20, 1e6, 20),
    "loss": (0.01, 0.9, 0.01),
    "corruption": (0.01, 0.9, 0.01),
    **{f"{way}_bits_per_s": (1e3, 1e9, 1e9) for way in ("bandwidth", "uplink", "downlink")},
}


@schemathesis.hook
def before_call(context, case, kwargs):
    if case.path == "/api/events" and (case.query or {}).get("follow", True) in (True, "true", []):
        case.query = {**(case.query or {}), "follow": "false"}
    if case.path == "/api/impair" and isinstance(case.body, dict):
        if case.body.get("real_time") is True:
            case.body["real_time"] = False
        for key, (least, most, instead) in GENTLE.items():
            if type(value := case.body.get(key)) in (int, float) and least <= value <= most:
                case.body[key] = instead
