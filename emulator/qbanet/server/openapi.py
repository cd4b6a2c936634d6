"""The API's routes, and their description in OpenAPI 3.1."""

from typing import Any, NamedTuple

import msgspec

from qbanet.server import bodies
from qbanet.version import __version__

STATUS_PATH = "/api/status"
ROUND_PATH = "/api/rounds/{round}"
EVENTS_PATH = "/api/events"


class Action(NamedTuple):
    """`POST /api/NAME`, which calls the service's method of that name."""

    summary: str
    body: Any
    replies: dict[int, Any] = {200: bodies.Status}


ACTIONS = {
    "submit": Action(
        "Run a round on an order.", bodies.Order, {200: bodies.Outcome, 202: bodies.Submitted}
    ),
    "inject": Action("Strike with a fault, even in mid-round.", bodies.Fault),
    "corrupt": Action("Make a player a traitor, for later orders.", bodies.Corruption),
    "restore": Action("Make it honest again.", bodies.Player),
    "impair": Action("Change latency, loss and the like.", bodies.Impairment),
}

_MEANINGS = {
    200: "Done.",
    202: "The order is waiting or under way.",
    400: "Bad input. Nothing was changed.",
    401: "The token is missing or wrong.",
    403: "The Host or Origin is foreign.",
    404: "No such round is kept.",
    409: "The network has stopped.",
    413: "The request is too large.",
    429: "Too many orders, changes or streams. Try again later.",
}
_SCHEMAS = "#/components/schemas/"
_WHOLE = {"type": "integer", "minimum": 0, "maximum": 10**18 - 1}
_STREAM = (
    "Server-sent events. Each `data` is a line of events.jsonl, or its `event` is one of these: "
    "`judged`, a round's outcome; `status`, at first and on each change; `missed`, with the "
    "`count` of events that a slow reader lost."
)


def description() -> dict[str, Any]:
    types = [action.body for action in ACTIONS.values()]
    types += [bodies.Status, bodies.Outcome, bodies.Submitted, bodies.Refusal]
    _, schemas = msgspec.json.schema_components(types, ref_template=_SCHEMAS + "{name}")
    paths: dict[str, Any] = {
        f"/api/{name}": {
            "post": _operation(name, action.summary, action.replies, 400, 409, 413, 429)
            | {"requestBody": {"required": True, "content": _json(action.body)}}
        }
        for name, action in ACTIONS.items()
    }
    status = _operation("status", "The network as it is now.", {200: bodies.Status})
    round = _operation("round", "Wait for a round's outcome.", {200: bodies.Outcome}, 400, 404, 409)
    round["parameters"] = [{"name": "round", "in": "path", "required": True, "schema": _WHOLE}]
    paths |= {STATUS_PATH: {"get": status}, ROUND_PATH: {"get": round}, EVENTS_PATH: _events()}
    return {
        "openapi": "3.1.0",
        "info": {"title": "qbanet", "version": __version__},
        "paths": paths,
        "security": [{"bearer": []}, {"query": []}],
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "query": {"type": "apiKey", "in": "query", "name": "token"},
            },
        },
    }


def _events() -> dict[str, Any]:
    operation = _operation("events", "Follow the events.", {}, 400, 429)
    operation["responses"]["200"] = {"description": _STREAM, "content": {"text/event-stream": {}}}
    operation["parameters"] = [
        {"name": name, "in": "query", "description": meaning, "schema": schema}
        for name, meaning, schema in (
            ("after", "Begin after this id: 0 for all that is kept. By default, now.", _WHOLE),
            ("follow", "If false, end after the events so far.", {"type": "boolean"}),
        )
    ]
    return {"get": operation}


def _operation(name: str, summary: str, replies: dict[int, Any], *refusals: int) -> dict[str, Any]:
    replies = replies | dict.fromkeys(sorted((401, 403, *refusals)), bodies.Refusal)
    responses = {
        str(status): {"description": _MEANINGS[status], "content": _json(kind)}
        for status, kind in replies.items()
    }
    return {"operationId": name, "summary": summary, "responses": responses}


def _json(kind: type) -> dict[str, Any]:
    return {"application/json": {"schema": {"$ref": _SCHEMAS + kind.__name__}}}
