"""Nothing outside protocols/ names a CA, a ring or a slot, but to keep a released name working.

The harness says "hub" for the node that all key links lead to.
"""

import re

import pytest

from support import ROOT

HARNESS = ("core", "physics", "broker", "nodes", "emulator")

RELEASED = (
    # Scenario keys, and the node's name in scenarios, logs and certificates.
    r"ca_(contact|record|kme_\w+|sae_\w+)|ca-ca",
    r"\|ca\\d\*\||\bca\d\b|CaAttack",
    r'"ca_?"|`ca_?`|\[network\.ca\]|\|ca\|(CA)?',
    # The words of scenario keys and results that were released with them.
    r"the CA's (own|end|key server|SAE ID|certificate)",
    r"(sees?|reaches|relay to) the CA",
    r"""["']the CA["']""",
)
OTHER_MEANINGS = (r"unknown ca|ca\.pem|AuthorityKeyIdentifier", r"__slots__|slots=True")

_ALLOWED = re.compile("|".join((*RELEASED, *OTHER_MEANINGS)))
_CIRCULAR_WORDS = {"ca", "authority", "ring", "rings", "slot", "slots"}


def names_circular(line):
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", _ALLOWED.sub(" ", line))
    return not _CIRCULAR_WORDS.isdisjoint(word.lower() for word in words)


def test_the_harness_names_no_part_of_the_circular_protocol():
    files = [path for folder in HARNESS for path in (ROOT / folder).rglob("*.py")]
    assert len(files) > 100
    found = [
        f"{path.relative_to(ROOT)}:{number}: {line.strip()}"
        for path in files
        for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1)
        if names_circular(line)
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("line", ["x == CA", "ca_key = 1", "class RingEnd:", "# its slot"])
def test_each_way_of_naming_one_is_found(line):
    assert names_circular(line)
