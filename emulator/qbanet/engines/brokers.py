"""Choosing the broker for the `processes` engine, and running one of our own."""

import asyncio
import json
import os
import socket
import sys
from typing import Literal

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from msgspec.structs import replace

from qba_broker.address import Address
from qba_broker.client import Client
from qba_broker.loop import was_cancelled
from qba_broker.servers import mosquitto
from qba_core.plan import RUNNER, Plan
from qbanet.engines.children import Child, Children
from qbanet.engines.countdown import Countdown
from qbanet.errors import RunError, ScenarioError, suggestion
from qbanet.planning.provision import broker_passwords
from qbanet.scenario import Scenario
from qbanet.verdict.log import BROKER

BrokerKind = Literal["auto", "embedded", "mosquitto"]  # "auto" tries Mosquitto first.
BrokerChoice = BrokerKind | Address

_LOOPBACK = "127.0.0.1"
_START_S = 60.0
_AUTO_START_S = 15.0
_LOGIN_S = 5.0
_PORT_TRIES = 5


def choose_broker(given: str, engine: str, scenario: Scenario) -> BrokerChoice:
    if "://" in given:
        try:
            address = Address.from_url(given)
        except ValueError as error:
            raise ScenarioError(f"The broker's URL is wrong: {error}.") from None
        if engine != "processes":
            raise ScenarioError(f"The {engine} engine cannot use your broker; use processes.")
        if any(fault.kind == "broker-restart" for fault in scenario.faults):
            raise ScenarioError("A broker-restart fault needs a broker that qbanet starts.")
        return address
    name, known = given.lower(), ("auto", "embedded", "mosquitto")
    if name not in known:
        hint = "Write a URL as mqtt://HOST:PORT." if ":" in name else suggestion(name, known)
        raise ScenarioError(f"There is no broker {given.rpartition('@')[2]!r}. {hint}")
    if engine == "compose" and name == "embedded":
        raise ScenarioError("The compose engine always runs Mosquitto; leave out --broker.")
    if name == "embedded" or (name == "auto" and not mosquitto.find()):
        return "embedded"
    if engine == "processes" and not mosquitto.find():
        raise RunError("Mosquitto is not installed. Install it, or use --broker embedded.")
    return "auto" if name == "auto" else "mosquitto"


class OwnBroker:
    """A broker on loopback, with a login for each node of one run."""

    def __init__(self, kind: BrokerKind, plan: Plan, children: Children) -> None:
        self._kind, self._run, self._children = kind, plan.run, children
        self._passwords = broker_passwords(plan)
        self._port = 0

    def addresses(self) -> dict[str, Address]:
        return {
            node: Address(
                host=_LOOPBACK,
                port=self._port,
                username=node,
                password=password,
                connect_timeout_s=_START_S,
                direct=True,
            )
            for node, password in self._passwords.items()
        }

    async def start(self) -> Child:
        """Return once it takes a login. A restart keeps the port."""
        if self._kind != "auto":
            return await self._start(_START_S)
        try:
            self._kind = "mosquitto"
            return await self._start(_AUTO_START_S)
        except RunError as error:  # AppArmor or a snap hides our files; 1.6 cannot read them.
            print(f"{str(error).rstrip('.')}. Using the embedded broker.", file=sys.stderr)
            self._kind, self._port = "embedded", 0
            return await self._start(_START_S)

    async def _start(self, within_s: float) -> Child:
        keep_port, countdown = bool(self._port), Countdown(within_s, _LOGIN_S)
        for _ in range(_PORT_TRIES):  # Another program may take a free port before the broker does.
            if not keep_port:
                with socket.create_server((_LOOPBACK, 0)) as probe:
                    self._port = probe.getsockname()[1]
            child = self._spawn()
            if not (failure := await self._failure(child, countdown)):
                return child
            child.kill()
            if countdown.is_over():
                break
            await asyncio.sleep(0.1)
        raise RunError(f"The {self._kind} broker did not start: {failure}")

    def _spawn(self) -> Child:
        if self._kind == "embedded":
            command = [sys.executable, "-P", "-m", "qba_broker.servers.embedded"]
            child = self._children.start(BROKER, command)
            settings = {"run": self._run, "port": self._port, "passwords": self._passwords}
            child.send(json.dumps(settings).encode() + b"\n")
            return child
        private = self._children.private
        text = mosquitto.configuration(host=_LOOPBACK, port=self._port, directory=str(private))
        if os.geteuid() == 0:
            text += "user root\n"  # Else it turns into a user who cannot read its own files.
        for name, content in (
            ("mosquitto.conf", text),
            ("passwords", mosquitto.password_file(self._passwords)),
            ("acl", mosquitto.acl_file(self._run)),
        ):
            (private / name).touch(0o600)
            (private / name).write_text(content)
        command = [mosquitto.find() or "mosquitto", "-c", str(private / "mosquitto.conf")]
        return self._children.start(BROKER, command)

    async def _failure(self, child: Child, countdown: Countdown) -> str | None:
        """Why the runner cannot log in, or None once it has."""
        address = replace(self.addresses()[RUNNER], connect_timeout_s=_LOGIN_S)
        while not countdown.is_over():
            await asyncio.sleep(0.01)
            if crash := child.crash():
                return crash.last_lines[-1] if crash.last_lines else crash.status
            try:
                async with Client(address, RUNNER):
                    return None
            except MqttConnectError:
                return "it refuses the logins that we made, and may be older than Mosquitto 2.0"
            except aiomqtt.MqttError:
                if was_cancelled():
                    raise asyncio.CancelledError from None
        return "it never answered"
