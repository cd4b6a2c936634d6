"""Node files from the release that had one protocol. Their plans do not name it."""

import json
from typing import Any

import msgspec

from qbanet.errors import ScenarioError
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import load

_TOP_KEYS = ("players", "general", "seed", "in_flight")
_PROTOCOL_KEYS = ("signature_bits", "max_order_bytes", "attempts", "ca_record", "packages", "auth")
_DEADLINE_KEYS = ("order_s", "gather_s", "step_s")


def upgraded(text: str) -> str:
    """The file as `provision` writes it now. Raise ValueError if an old one is damaged."""
    file = msgspec.json.decode(text)
    if not isinstance(file, dict) or not isinstance(plan := file.get("plan"), dict):
        return text
    if "protocol" in plan:
        return text
    try:
        return json.dumps(_upgraded(file))
    except KeyError as error:
        raise ValueError(f"it lacks {error}") from None
    except (AttributeError, TypeError, ScenarioError) as error:
        raise ValueError(str(error).rstrip(".")) from None


def _upgraded(file: dict[str, Any]) -> dict[str, Any]:
    """Every node fills the gaps from the old plan alone, and so they all do it alike."""
    old, role = file["plan"], file["role"]
    steps = old["recovery_steps"]
    rules = {key: old[key] for key in _PROTOCOL_KEYS}
    scenario = load(
        {key: old[key] for key in _TOP_KEYS}
        | {
            "protocol": rules | ({"tolerate": steps} if steps else {"on_stall": "abort"}),
            "deadlines": {key: old[key] for key in _DEADLINE_KEYS},
        }
    )
    fresh = msgspec.to_builtins(build_blueprint(scenario, "sim").plan)
    # The old allowance was far above what a round can cost, which let a traitor waste key unseen.
    file["plan"] = fresh | old | {"allowance_pads": fresh["allowance_pads"]}
    if "blueprint" in file:
        file["blueprint"]["plan"] = file["plan"]
    role["protocol"] = msgspec.to_builtins(scenario.plugin_code)
    if byzantine := role.pop("treachery", None):
        role["byzantine"] = byzantine
        for attack in byzantine["attacks"]:
            if attack["code"]["reference"].startswith("qba_nodes.attacks."):
                attack["code"] = None  # It has moved, and its name finds it.
    return file
