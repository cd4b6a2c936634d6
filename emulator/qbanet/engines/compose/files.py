"""The Compose files. No text of a user's enters them."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

from qba_core.plan import RUNNER
from qbanet.engines.compose.services import (
    BASE_IMAGES,
    BROKER_USER,
    GATEWAY,
    GATEWAY_VOLUME,
    NODE_IMAGE,
    NODE_USER,
    PAGE_PORT,
    PORT,
    RELAY,
    broker_files,
    linger_s,
)
from qbanet.engines.compose.source import DOCKERFILE
from qbanet.engines.compose.yaml_text import MERGE, Shared, yaml_text
from qbanet.planning.blueprint import Blueprint
from qbanet.verdict.log import BROKER

PROJECT_COMMANDS = (
    f"docker compose up --build --exit-code-from {RUNNER}",
    "docker compose down --volumes",
)
STACK_COMMANDS = (
    f"docker build --file {DOCKERFILE} --tag {NODE_IMAGE} .",
    "docker stack deploy --compose-file stack.yml qbanet",
    f"docker service logs --follow --raw qbanet_{RUNNER}",
    "docker stack rm qbanet",
)

_PROJECT_NOTES = f"""\
For traitors, set QBANET_BYZANTINE="p1=equivocate p3=forge".
To keep the network up, with its live page: docker compose --profile serve up --build
Results go to qbanet-runs/. If the base images cannot be pulled, run scripts/stand-in-images.

- Each node's volume holds only a socket, over which the runner hands it its own secrets.
- Each waits for another, since Docker 20.10 can miscount containers that join a network at once.
- A node is healthy while it is connected to the broker.
- Mosquitto starts and stops at the runner's word, and its container ends when the runner has.
- While the broker is down, `dns` keeps its name from outside servers, and `dns_opt` saves a node
  from waiting 5 s or more for an answer.
- The runner reads the scenario and makes the results folder as root. It then becomes this
  folder's owner, or user {NODE_USER} if that is root, and only then talks to the broker.
- Only the gateway is on a network with a published port, and it holds no secret."""
_STACK_NOTES = "Every host needs the image: push it to your registry, and set QBANET_NODE_IMAGE."

# Compose reads $$ as the shell's $.
_SERVE_AT_THE_RUNNERS_WORD = """\
trap 'exit 0' TERM INT
umask 077
until [ -p /run/qbanet/control ]; do sleep 0.1; done
while read -r action; do
  if [ "$$action" = kill ]; then
    kill -9 "$$server"; wait; server=
  elif [ -z "$$server" ]; then
    cp /run/qbanet/files/* /tmp
    mosquitto -c /tmp/mosquitto.conf & server=$$!
  fi
done < /run/qbanet/control
sleep {linger_s}
"""
_SERVE_FROM_THE_ENVIRONMENT = """\
umask 077
printf %s "$$CONF" > /tmp/mosquitto.conf
printf %s "$$HASHES" > /tmp/passwords
printf %s "$$ACL" > /tmp/acl
exec mosquitto -c /tmp/mosquitto.conf
"""

_BUILD, _PYTHON, _MOSQUITTO = (f"${{{name}:-{image}}}" for name, image in BASE_IMAGES.items())
_BROKER_FOLDERS = ("/mosquitto/data", "/mosquitto/log")
_OWNER_READS = 0o400

# Health is read from the kernel's table of sockets, which needs no login and no tool but grep.
_LISTENS = {
    "test": ["CMD", "grep", "-q", f":{PORT:04X} 00000000:0000 0A", "/proc/net/tcp"],
    "interval": "5s",
}
_CONNECTED = {"test": ["CMD", "grep", "-q", f":{PORT:04X} 01", "/proc/net/tcp"], "interval": "10s"}


def project_file(blueprint: Blueprint) -> str:
    """A project for `docker compose up`."""
    nodes, locked = blueprint.plan.nodes, _locked(blueprint)
    node = _node(locked, NODE_IMAGE, command=["qbanet.engines.compose.inside.agent"])
    script = _SERVE_AT_THE_RUNNERS_WORD.format(linger_s=linger_s(len(nodes)))
    services = {BROKER: _broker(locked, script)}
    for previous, name in pairwise((BROKER, *nodes)):
        services[name] = {MERGE: node, "depends_on": [previous]}
    volumes: dict[str, Any] = {name: {} for name in services}
    for name, service in services.items():
        service["volumes"] = [f"{name}:/run/qbanet:ro"]
    services[nodes[0]]["build"] = {
        "context": ".",
        "dockerfile": DOCKERFILE,
        "args": {"BUILD_IMAGE": _BUILD, "PYTHON_IMAGE": _PYTHON},
    }
    variables = ("QBANET_SCENARIO", "QBANET_BYZANTINE", "QBANET_SET")
    page_port = f"${{QBANET_PORT:-{PAGE_PORT}}}"
    services[RUNNER] = {
        MERGE: node,
        "command": ["qbanet.cli.container_runner"],
        "depends_on": [nodes[-1]],
        "environment": {name: f"${{{name}:-}}" for name in variables} | {"QBANET_PORT": page_port},
        "user": "0:0",
        "cap_add": ["CHOWN", "DAC_OVERRIDE", "SETGID", "SETUID"],
        "working_dir": "/project",
        "volumes": [
            ".:/project:ro",
            "./qbanet-runs:/qbanet-runs",
            *(f"{name}:/run/qbanet/{name}" for name in volumes),
            f"{GATEWAY}:{GATEWAY_VOLUME}",
        ],
    }
    services[GATEWAY] = {
        MERGE: node,
        "profiles": ["serve"],
        "command": ["qbanet.engines.compose.inside.gateway"],
        "healthcheck": {"disable": True},
        "networks": [GATEWAY],
        "ports": [f"127.0.0.1:{page_port}:{PAGE_PORT}"],
        "volumes": [f"{GATEWAY}:{GATEWAY_VOLUME}:ro"],
    }
    document: dict[str, Any] = _document(locked, node, services) | {
        "volumes": volumes | {GATEWAY: {}}
    }
    document["networks"][GATEWAY] = {}
    return yaml_text(
        _header("Written by `qbanet compose`.", PROJECT_COMMANDS, _PROJECT_NOTES), document
    )


def engine_file(blueprint: Blueprint, name: str, image: str, passwords: Mapping[str, str]) -> str:
    """The `compose` engine's project. Each node reads its configuration from standard input."""
    locked = _locked(blueprint)
    node = _node(locked, image, command=["qbanet.engines.compose.inside.node"], stdin_open=True)
    texts = (t.replace("$", "$$") for t in broker_files(blueprint.plan, passwords, "/tmp").values())
    environment = dict(zip(("CONF", "HASHES", "ACL"), texts, strict=True))
    services: dict[str, dict[str, Any]] = {
        BROKER: _broker(locked, _SERVE_FROM_THE_ENVIRONMENT) | {"environment": environment},
        RELAY: {MERGE: node, "entrypoint": ["sleep"], "command": ["infinity"]},
        **{each: {MERGE: node} for each in blueprint.plan.nodes},
    }
    for each, service in services.items():
        service["container_name"] = f"{name}-{each}"
    return yaml_text("", _document(locked, node, services, name=name))


def stack_file(blueprint: Blueprint) -> str:
    """A stack for Docker Swarm, whose secrets are the files in secrets/."""
    names, files = (*blueprint.plan.nodes, RUNNER), broker_files(blueprint.plan, {}, "")
    deploy = {
        "endpoint_mode": "dnsrr",
        "restart_policy": {"condition": "none"},
        "resources": {"limits": {"memory": _memory_limit(blueprint)}},
    }
    locked = Shared(
        "locked", {"read_only": True, "cap_drop": ["ALL"], "dns": ["127.0.0.1"], "deploy": deploy}
    )
    node = Shared(
        "node",
        {
            MERGE: locked,
            "image": f"${{QBANET_NODE_IMAGE:-{NODE_IMAGE}}}",
            "user": f"{NODE_USER}:{NODE_USER}",
            "command": ["qbanet", "node", "/run/secrets/node.json", "--broker-wait-s", "600"],
            "healthcheck": _CONNECTED | {"start_period": "10m", "retries": 12},
            "volumes": [_tmpfs("/tmp")],
        },
    )
    brokers = {"uid": str(BROKER_USER), "gid": str(BROKER_USER), "mode": _OWNER_READS}
    services: dict[str, dict[str, Any]] = {
        BROKER: {
            MERGE: locked,
            "image": _MOSQUITTO,
            "user": f"{BROKER_USER}:{BROKER_USER}",
            "entrypoint": ["mosquitto", "-c", "/run/secrets/mosquitto.conf"],
            "healthcheck": _LISTENS,
            "volumes": [_tmpfs(folder) for folder in _BROKER_FOLDERS],
            "secrets": [{"source": file, **brokers} for file in files],
        }
    }
    for name in names:
        own = {"source": name, "target": "node.json", "uid": str(NODE_USER), "mode": _OWNER_READS}
        services[name] = {MERGE: node, "secrets": [own]}
    services[RUNNER]["volumes"] = [_tmpfs("/tmp"), "results:/results"]
    secrets = {name: {"file": f"secrets/{name}.json"} for name in names}
    secrets |= {file: {"file": f"secrets/{file}"} for file in files}
    return yaml_text(
        _header("Written by `qbanet compose --swarm`, for one run.", STACK_COMMANDS, _STACK_NOTES),
        {
            "version": "3.8",
            **_document(locked, node, services),
            "volumes": {"results": {}},
            "secrets": secrets,
        },
    )


def _header(title: str, commands: Iterable[str], notes: str) -> str:
    return "\n".join([title, "", *(f"  {command}" for command in commands), "", notes])


def _document(
    locked: Shared, node: Shared, services: Mapping[str, Any], **network: str
) -> dict[str, Any]:
    networks = {"default": {**network, "internal": True}}
    return {"x-locked": locked, "x-node": node, "services": services, "networks": networks}


def _locked(blueprint: Blueprint) -> Shared:
    return Shared(
        "locked",
        {
            "read_only": True,
            "cap_drop": ["ALL"],
            "security_opt": ["no-new-privileges"],
            "dns": ["127.0.0.1"],
            "dns_opt": ["timeout:1", "attempts:1"],
            "mem_limit": _memory_limit(blueprint),
        },
    )


def _node(locked: Shared, image: str, **more: Any) -> Shared:
    return Shared(
        "node",
        {
            MERGE: locked,
            "image": image,
            "pull_policy": "never",
            "user": f"{NODE_USER}:{NODE_USER}",
            "tmpfs": ["/tmp:mode=1777"],
            "healthcheck": _CONNECTED,
            **more,
        },
    )


def _broker(locked: Shared, script: str) -> dict[str, Any]:
    return {
        MERGE: locked,
        "image": _MOSQUITTO,
        "user": f"{BROKER_USER}:{BROKER_USER}",
        "tmpfs": ["/tmp:mode=1777", *_BROKER_FOLDERS],
        "healthcheck": _LISTENS,
        "entrypoint": ["sh", "-c"],
        "command": [script],
    }


def _tmpfs(folder: str) -> dict[str, str]:
    return {"type": "tmpfs", "target": folder}


def _memory_limit(blueprint: Blueprint) -> str:
    """Enough for a node that holds every key pool, and sees every frame in flight."""
    plan = blueprint.plan
    pools_bytes = len(plan.links) * plan.pool_pads * plan.pad_bits // 8
    needed_bytes = 3 * pools_bytes + 2 * blueprint.tuning.max_queued_bytes
    return f"${{QBANET_MEMORY_LIMIT:-{1 + round(needed_bytes / 2**30)}g}}"
