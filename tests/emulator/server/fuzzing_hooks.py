"""Keeps schemathesis from what would rightly block for ever, or end the network."""

import schemathesis


@schemathesis.hook
def before_call(context, case, kwargs):
    if case.path == "/api/events" and (case.query or {}).get("follow", True) in (True, "true", []):
        case.query = {**(case.query or {}), "follow": "false"}
    if isinstance(case.body, dict) and case.body.get("real_time") is True:
        case.body["real_time"] = False
