"""The files that `qbanet node` reads: one for each node, and one for the runner."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import msgspec
from msgspec.structs import asdict, replace

from qba_broker.address import Address
from qba_broker.servers import mosquitto
from qba_core.orders import MAX_ORDER_BYTES
from qba_core.plan import LINK, RUNNER
from qba_nodes.config import NodeConfig, decode_config
from qbanet.engines.hosts.upgrade import upgraded
from qbanet.errors import BadKeyError, ScenarioError, naming_the_file
from qbanet.planning.blueprint import Blueprint, build_blueprint
from qbanet.planning.provision import broker_passwords, provision
from qbanet.scenario import Scenario, schema
from qbanet.scenario.faults import LINK_KINDS

_MAX_FILE_BYTES = 8 * MAX_ORDER_BYTES
_SECRET_BYTES = 32


class RunnerConfig(NodeConfig, frozen=True, kw_only=True):
    blueprint: Blueprint


def build_blueprint_for_hosts(scenario: Scenario) -> Blueprint:
    with naming_the_file(scenario.file, scenario.overridden):
        if any(fault.kind not in (*LINK_KINDS, "heal") for fault in scenario.faults):
            raise BadKeyError(
                "faults",
                "the runner can cut links, but cannot strike a node on another host. "
                "Use --engine compose, or leave them out with --set 'faults=[]'.",
            )
    blueprint = build_blueprint(scenario, "processes")
    return replace(blueprint, setup=replace(blueprint.setup, engine="hosts"))


def node_files(blueprint: Blueprint, addresses: Mapping[str, Address]) -> dict[str, bytes]:
    configs = provision(blueprint, addresses)
    configs[RUNNER] = RunnerConfig(
        **asdict(configs[RUNNER]), blueprint=replace(blueprint, roles={})
    )
    return {
        f"{node}.json": msgspec.json.format(msgspec.json.encode(config)) + b"\n"
        for node, config in configs.items()
    }


def files_for_broker(blueprint: Blueprint, broker: Address) -> dict[str, bytes]:
    """All share the address's login. If it has none each gets its own, for Mosquitto to check."""
    plan = blueprint.plan
    if broker.username:
        return node_files(blueprint, dict.fromkeys((*plan.nodes, RUNNER), broker))
    passwords = broker_passwords(plan)
    addresses = {
        node: replace(broker, username=node, password=password)
        for node, password in passwords.items()
    }
    return node_files(blueprint, addresses) | {
        "passwords": mosquitto.password_file(passwords).encode(),
        "acl": mosquitto.acl_file(plan.run).encode(),
    }


def make_empty(folder: Path) -> None:
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise ScenarioError(f"{folder} is in use. Choose a new or empty folder.")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ScenarioError(f"Cannot write to {folder}: {error.strerror}.") from None


def write_private(files: Mapping[str, bytes], folder: Path) -> None:
    """Only their owner can read them, and Git passes them over."""
    make_empty(folder)
    for name, content in {".gitignore": b"*\n", **files}.items():
        with open(folder / name, "xb", opener=lambda path, how: os.open(path, how, 0o600)) as file:
            file.write(content)


def read_config(path: Path) -> NodeConfig:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: {error.strerror}.") from None
    try:
        if len(data) > _MAX_FILE_BYTES:
            raise ValueError("it is too large")
        text = upgraded(data.decode(json.detect_encoding(data)).lstrip("\ufeff"))
        config = decode_config(text, NodeConfig)
        if config.name == RUNNER:
            own = decode_config(text, RunnerConfig)
            blueprint = replace(own.blueprint, plan=own.plan, roles={RUNNER: own.role})
            config = replace(own, blueprint=blueprint)
        _check(config)
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise ScenarioError(
            f"{path} is not a node's file, as `qbanet provision` writes them: {error}. "
            "If another version of qbanet wrote it, provision the run again."
        ) from None
    return config


def _check(config: NodeConfig) -> None:
    if not 3 <= config.plan.players <= schema.MAX_LIVE_PLAYERS:
        raise ValueError(f"a run cannot have {config.plan.players} players")
    everyone = {*config.plan.nodes, RUNNER}
    if config.name not in everyone:
        raise ValueError(f"its run has no node {config.name!r}")
    lengths = {peer: len(secret) for peer, secret in config.secrets.items()}
    if lengths != dict.fromkeys(everyone - {config.name}, _SECRET_BYTES):
        raise ValueError(f"its secrets are not those of {config.name}")
    if config.name == LINK and config.role.supply is None:
        raise ValueError("the key link has no supply")
    if not config.broker.host or not 0 < config.broker.port < 2**16:
        raise ValueError("the broker's host or port is wrong")
    try:
        config.broker.tls_context()
    except (OSError, TypeError):
        raise ValueError("trusted_pem or certificate_pem holds no certificate") from None
