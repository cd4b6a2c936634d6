"""What the Compose files and the code inside the containers must agree on."""

from collections.abc import Mapping

from qba_broker.address import Address
from qba_broker.servers import mosquitto
from qba_core.plan import Plan
from qbanet.verdict.log import BROKER
from qbanet.version import __version__

# Each base image's variable, and its default.
BASE_IMAGES = {
    "QBANET_BUILD_IMAGE": "python:3.11.13-bookworm",
    "QBANET_PYTHON_IMAGE": "python:3.11.13-slim-bookworm",
    "QBANET_MOSQUITTO_IMAGE": "eclipse-mosquitto:2.0.22",
}
NODE_IMAGE = f"qbanet-node:{__version__}"
RELAY = "relay"
GATEWAY = "gateway"
GATEWAY_VOLUME = "/run/gateway"
PAGE_PORT = 8015
PORT = 1883
START_S = 120.0
NODE_USER = 65532
BROKER_USER = 1883  # As in Mosquitto's own image.


def linger_s(place: int) -> float:
    """How long a container outlasts the runner's, if it is at that place in the queue."""
    return round(1 + 0.3 * place, 1)


def broker_addresses(passwords: Mapping[str, str]) -> dict[str, Address]:
    return {
        node: Address(
            host=BROKER,
            port=PORT,
            username=node,
            password=password,
            connect_timeout_s=START_S,
            direct=True,
        )
        for node, password in passwords.items()
    }


def broker_files(plan: Plan, passwords: Mapping[str, str], folder: str) -> dict[str, str]:
    """What Mosquitto reads from that folder of its container. The passwords are hashed."""
    return {
        "mosquitto.conf": mosquitto.configuration(host="0.0.0.0", port=PORT, directory=folder),
        "passwords": mosquitto.password_file(passwords),
        "acl": mosquitto.acl_file(plan.run),
    }
