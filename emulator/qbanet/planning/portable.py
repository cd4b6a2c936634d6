"""What of a scenario can travel to a container, and a copy of it that needs no other folder."""

import os
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from qba_nodes.code import Code
from qba_nodes.importer import Source
from qbanet.errors import BadKeyError, ScenarioError
from qbanet.scenario import Scenario

SCENARIO_FILE = "scenario.toml"

_CODE_KEYS = re.compile(r"protocol\.(name|decision)|byzantine\.\w+(\.attack)?|traitors\.attack")


def user_code(scenario: Scenario) -> Iterator[tuple[str, Code]]:
    """Each protocol, attack or decision function that is not built in, with its key."""
    if not scenario.plugin_code.is_built_in:
        yield "protocol.name", scenario.plugin_code
    if scenario.decision:
        yield "protocol.decision", scenario.decision
    for player, attacks in scenario.byzantine.items():
        for attack in attacks:
            if attack.code and not attack.code.is_built_in:
                yield f"byzantine.{player}", attack.code


def check_portable(scenario: Scenario) -> None:
    if not re.fullmatch(r"([1-9]\d*[mg]b?)?", os.getenv("QBANET_MEMORY_LIMIT", ""), re.IGNORECASE):
        raise ScenarioError("QBANET_MEMORY_LIMIT: expected a size such as 512m or 2g.")
    for player in scenario.nodes:
        raise BadKeyError(
            f"nodes.{player}",
            "the node image does not hold your own program. "
            "Use --engine processes, or `qbanet provision`.",
        )
    for player in scenario.link_names:
        if scenario.link_of(player).kgp == "etsi014":
            raise BadKeyError(
                f"link.{player}.kgp" if player in scenario.link_overrides else "link.kgp",
                "etsi014 calls real key servers, and the containers' network is closed. "
                "Use --engine processes, or `qbanet provision`.",
            )
    for key, code in user_code(scenario):
        if not code.snapshot and code.pickled is None:
            module, _, name = code.reference.rpartition(":")
            raise BadKeyError(
                key, f"the node image has no module {module}. Name its file, as in FILE.py:{name}."
            )


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """The scenario with its overrides merged, the data files that it names, and the user's code."""
    import tomli_w

    files: dict[str, bytes] = {}

    def placed(own: dict[str, bytes]) -> str:
        """Put these in a folder where their names are free, and return the first one's path."""
        folders = ("files" + f"/{number}" * bool(number) for number in count())
        folder = next(
            folder
            for folder in folders
            if all(files.get(f"{folder}/{name}", data) == data for name, data in own.items())
        )
        files.update({f"{folder}/{name}": data for name, data in own.items()})
        return f"{folder}/{next(iter(own))}"

    def moved(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {name: moved(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
        if isinstance(value, list):
            return [moved(item, key) for item in value]
        if isinstance(value, str) and key.endswith("_file"):
            return placed({Path(value).name: Path(value).read_bytes()})
        names_code = isinstance(value, str) and _CODE_KEYS.fullmatch(key)
        if names_code and (code := scenario.shelf.code_named(value)):
            value.encode()  # As for a data file, TOML could not hold a name that is not UTF-8.
            path = placed({_file_name(source): source.text for source in code.snapshot})
            return f"{path}:{code.reference.rpartition(':')[2]}"
        return value

    text = tomli_w.dumps(moved(scenario.table, ""))
    return {SCENARIO_FILE: text.encode()} | files


def _file_name(source: Source) -> str:
    return source.module.replace(".", "/") + ("/__init__.py" if source.is_package else ".py")
