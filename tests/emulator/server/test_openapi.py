"""schemathesis tries the API of a server that the test starts, by that server's own description."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from qbanet.server.guard import CHANGES_PER_S
from serving import served
from support import PATIENCE_S

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_schema_conformance,negative_data_rejection,unsupported_method"
)


NAMES = {"enum": ["p1", "p2", "p3", "P4", "p9"]}
REAL = {
    "player": NAMES,
    "general": NAMES,
    "nodes": {"type": "array", "items": NAMES, "maxItems": 2},
    "attack": {"enum": ["forge", "silent", "equivocate", "garbage"]},
    "parameters": {"enum": [{}, {"every": 2}, {"targets": ["p2"]}, {"every": "x"}]},
    "after": {"enum": [None, {"event": "decided"}, {"event": "opened", "count": 2}]},
}


def with_real_names(description):
    """Random text is never a node's name, and would not get past the first check."""
    for name in ("Order", "Fault", "Player", "Corruption", "Impairment"):
        keys = description["components"]["schemas"][name]["properties"]
        keys |= {key: {"anyOf": [REAL[key], keys[key]]} for key in keys.keys() & REAL}
    return description


@pytest.mark.slow
def test_schemathesis_finds_no_fault(tmp_path):
    with served(tmp_path, "--engine=sim", "--set=players=4") as server:
        description = with_real_names(server.ask("GET", "/openapi.json")[1])
        (tmp_path / "openapi.json").write_text(json.dumps(description))
        options = {
            "url": f"http://127.0.0.1:{server.port}",
            "header": f"Authorization: Bearer {server.token}",
            "checks": CHECKS,
            "phases": "examples,coverage,fuzzing",
            "max-examples": 60,
            "rate-limit": f"{CHANGES_PER_S}/s",
            "request-timeout": PATIENCE_S,
            "suppress-health-check": "all",
            "seed": 1,
        }
        line = [sys.executable, "-m", "schemathesis.cli", "run", "openapi.json"]
        hooks = {"SCHEMATHESIS_HOOKS": str(Path(__file__).with_name("fuzzing_hooks.py"))}
        done = subprocess.run(
            [*line, *(f"--{name}={value}" for name, value in options.items())],
            cwd=tmp_path,
            env=os.environ | hooks | {"no_proxy": "*"},
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        status = server.get("status")[1]
        assert (status["running"], status["finished_rounds"] > 5) == (True, True)
        result = server.stop()[1]
    assert result["faults_fired"]
    assert result["byzantine"]
