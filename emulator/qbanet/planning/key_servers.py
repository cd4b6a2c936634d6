"""Each node's way to its key servers, checked before anything starts."""

from collections import defaultdict
from typing import Any
from urllib.parse import urlsplit

from qba_nodes.config import KeyServer
from qba_nodes.etsi.api import HUB
from qbanet.errors import BadKeyError
from qbanet.scenario import Scenario

_FILE_KEYS = {
    "trust": "kme_trust_file",
    "certificate": "sae_certificate_file",
    "key": "sae_key_file",
}


def key_servers_of(scenario: Scenario, engine: str) -> dict[str, dict[str, KeyServer]]:
    """For each node that calls one, the server for each link that it is an end of."""
    servers: dict[str, dict[str, KeyServer]] = defaultdict(dict)
    players_by_id: dict[tuple[str, str, str], str] = {}
    for player in scenario.link_names:
        link = scenario.link_of(player)
        if link.kgp != "etsi014":
            continue
        _check_run(scenario, engine, player)
        sae_id = link.sae_id or player
        servers[player][player] = _server(scenario, player, "", link.ca_sae_id)
        servers[HUB][player] = master = _server(scenario, player, "ca_", sae_id)
        other = players_by_id.setdefault((master.url, link.ca_sae_id, sae_id), player)
        if other != player or sae_id == link.ca_sae_id:
            holder = "the CA" if other == player else other
            raise BadKeyError(f"link.{player}.sae_id", f"{sae_id} is already {holder}'s SAE ID.")
    return dict(servers)


def _check_run(scenario: Scenario, engine: str, player: str) -> None:
    if scenario.plugin.pairwise_links:
        raise BadKeyError(
            _where(scenario, player, "kgp"),
            f"etsi014 serves links to a central node, and {scenario.protocol.name} has none.",
        )
    if scenario.cas > 1:
        raise BadKeyError(
            _where(scenario, player, "kgp"),
            "etsi014 needs cas = 1, since a player calls its key server for one peer only.",
        )
    if engine == "sim":
        raise BadKeyError(
            _where(scenario, player, "kgp"),
            "etsi014 calls real key servers, and the sim engine keeps virtual time. "
            "Use --engine processes.",
        )
    if scenario.protocol.auth == "one-time":
        raise BadKeyError(
            "protocol.auth",
            "one-time tags take their key from a simulated link, so they cannot go with "
            'link.kgp = "etsi014". Use "computational".',
        )


def _server(scenario: Scenario, player: str, prefix: str, peer_sae_id: str) -> KeyServer:
    from qba_nodes.etsi.tls import CredentialError, tls_context

    link, node = scenario.link_of(player), HUB if prefix else player
    names = {key: prefix + key for key in ("kme_url", "kme_server_name", *_FILE_KEYS.values())}
    inherited = ["kme_url", "kme_trust_file"]
    if link.ca_kme_url in (None, link.kme_url):
        inherited.append("kme_server_name")
    names |= {key: key for key in inherited if getattr(link, names[key]) is None}
    given: dict[str, Any] = {key: getattr(link, name) for key, name in names.items()}
    for key in ("kme_url", "kme_trust_file", "sae_certificate_file"):
        if given[key] is None:
            raise BadKeyError(
                f"link.{player}.{names[key]}",
                "etsi014 needs it. `qbanet kme` prints a scenario with every key.",
            )
    if not _is_https(given["kme_url"]):
        raise BadKeyError(
            _where(scenario, player, names["kme_url"]),
            "expected an address such as https://kme.example.org:8443, with no login or query.",
        )
    server = KeyServer(
        url=given["kme_url"],
        server_name=given["kme_server_name"],
        trust_file=given["kme_trust_file"],
        certificate_file=given["sae_certificate_file"],
        key_file=given["sae_key_file"],
        peer_sae_id=peer_sae_id,
        timeout_s=link.kme_timeout_s,
    )
    if server.server_name is not None and not _is_name(server.server_name):
        raise BadKeyError(_where(scenario, player, names["kme_server_name"]), "it is no host name.")
    try:
        tls_context(server.trust_file, server.certificate_file, server.key_file, node)
    except CredentialError as error:
        key = names[_FILE_KEYS[error.part]]
        raise BadKeyError(_where(scenario, player, key), f"{error}.") from None
    return server


def _is_https(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return (
            parts.scheme == "https"
            and parts.port != 0
            and _is_name(parts.hostname or "")
            and not (parts.username or parts.password or parts.query or parts.fragment)
            and _is_word(url)
            and parts.path.isascii()
        )
    except ValueError:
        return False


def _is_name(name: str) -> bool:
    """A certificate's common name may have spaces."""
    try:
        return bool(name.encode("idna")) and name.isprintable()
    except UnicodeError:
        return False


def _is_word(text: str) -> bool:
    return text.isprintable() and " " not in text


def _where(scenario: Scenario, player: str, key: str) -> str:
    value = getattr(scenario.link_of(player), key)
    common = value is not None and value == getattr(scenario.link, key)
    return f"link.{key}" if common else f"link.{player}.{key}"
