"""What the search tries against several CAs: t of them corrupt or struck, beside the players."""

from collections.abc import Callable, Hashable, Iterator
from random import Random

from qba_nodes.attacks.catalogue import service_attacks_on
from qba_protocols.circular.adversary import CircularAdversary
from qba_protocols.circular.cas.events import Certified
from qba_protocols.circular.events import Verified
from qbanet.errors import ScenarioError
from qbanet.studies.search.findings import Findings
from qbanet.studies.search.trial import Outcome, Table
from qbanet.studies.workers import Workers

_NOISY = {"garbage": {"messages": 1, "rate": 0.05}, "flood": {"messages": 5, "rate": 0.05}}
_DRAWN_APART = ("collude", "spoil-tags")


class CasAdversary(CircularAdversary):
    def with_services(self, table: Table, random: Random) -> Table:
        """As many CAs are faulty as K allows, so that too low a `tolerate_cas` is found out."""
        cas, given = self.base.plugin.services(), self.base.table
        cast = {node: attacks for node, attacks in table["byzantine"].items() if node in cas}
        faulty = [] if cast else random.sample(cas, (len(cas) - 1) // 3)
        if "faults" in table and "faults" not in given:
            struck = [faulty.pop()] if faulty and random.random() < 0.6 else []
            faults = [fault for fault in table["faults"] if fault.get("node") not in cas]
            faults += [_fault(random, ca, table) for ca in struck * random.randint(1, 2)]
            table = table | {"faults": faults}
        elif "faults" in given:
            lost = {node for fault in self.base.faults for node in fault.nodes if node in cas}
            faulty = [ca for ca in faulty if ca not in lost][len(lost) :]
        phase = random.choice(("any", "any", "order", "order", "gather", "relay", "relay"))
        cast |= {ca: self._ca_attacks(random, phase) for ca in faulty}
        if table.get("protocol", {}).get("auth") == "one-time":
            cast |= {ca: [*cast[ca], *_against_tags(random)] for ca in faulty}
        leaks = any(attack["attack"] == "leak-share" for each in cast.values() for attack in each)
        forges = random.random() < 0.1  # It takes half the slots, and so all of them at once.
        players = {
            player: [*_aimed(attacks, phase), *_helping(random, phase, leaks, forges)]
            for player, attacks in table["byzantine"].items()
            if player not in cas
        }
        return table | {"byzantine": players | cast}

    def vary(self, table: Table, random: Random, *, pursuing: bool) -> Table:
        if random.random() < 0.35:  # The same cast, with other luck for those who divide the CAs.
            given = self.base.byzantine
            byzantine = {
                node: [_reseeded(each, random, is_ours=node not in given) for each in attacks]
                for node, attacks in table["byzantine"].items()
            }
            return table | {"byzantine": byzantine}
        cas = self.base.plugin.services()
        cast = {node: attacks for node, attacks in table["byzantine"].items() if node in cas}
        players = {node: attacks for node, attacks in table["byzantine"].items() if node not in cas}
        varied = super().vary(table | {"byzantine": players}, random, pursuing=pursuing)
        return varied | {"byzantine": varied["byzantine"] | cast}

    def features(self, outcome: Outcome) -> Iterator[Hashable]:
        yield from super().features(outcome)
        votes: dict[tuple[object, ...], list[str]] = {}
        for event in outcome.events:
            if isinstance(event, Verified):
                name = (
                    event.phase,
                    event.round,
                    event.initiator,
                    event.step,
                    event.signer,
                    event.forwarder,
                )
                vote = "certified" if isinstance(event, Certified) else event.refused or "echo"
                votes.setdefault(name, []).append(vote)
        for (phase, *_), cast in votes.items():
            yield phase, cast.count("echo"), "certified" in cast, len(set(cast))

    def exhaust(self, *, workers: Workers, on_progress: Callable[[int], None]) -> Findings:
        raise ScenarioError("The exhaustive search is of one CA. Leave out --exhaustive, or cas.")

    def _ca_attacks(self, random: Random, phase: str) -> list[Table]:
        collude = _collusion(random) | {"phase": phase}
        if random.random() < 0.75:
            return [collude]
        names = [name for name in service_attacks_on(self.base.plugin) if name not in _DRAWN_APART]
        name = random.choices(names, [0.2 if name in _NOISY else 1 for name in names])[0]
        return [{"attack": name, **_NOISY.get(name, {})}, *[collude] * random.randint(0, 1)]


def _collusion(random: Random) -> Table:
    return {
        "attack": "collude",
        "seed": random.getrandbits(16),
        "rate": random.choice((0.1, 0.5, 1, 1)),
        "clock": random.choice((0, 0.1, 0.5, 1)),
        "mute": random.random() < 0.5,
        "sided": random.random() < 0.4,
    }


def _against_tags(random: Random) -> list[Table]:
    spoiling = {"attack": "spoil-tags", "withhold": random.random() < 0.5}
    return random.choice(([], [spoiling], [spoiling], [{"attack": "refuse-key"}]))


def _aimed(attacks: list[Table], phase: str) -> list[Table]:
    """Relays matter only if the gatherings have left some orders hidden."""
    hiding = {"withhold": 1} if phase == "relay" else {}
    return [attack | hiding if attack["attack"] == "coalition" else attack for attack in attacks]


def _helping(random: Random, phase: str, leaks: bool, forges: bool) -> Iterator[Table]:
    if leaks:
        yield {"attack": "use-leak"}
    if forges or random.random() < 0.7:
        rate, seed = random.choice((0.2, 0.5, 1)), random.getrandbits(16)
        yield {
            "attack": "divide",
            "seed": seed,
            "phase": phase,
            **({"rate": 0, "forge": 1} if forges else {"rate": rate}),
        }


def _reseeded(attack: Table, random: Random, *, is_ours: bool) -> Table:
    if attack["attack"] not in ("collude", "divide") or random.random() < 0.4:
        return attack
    # A user's own `collude` keeps its settings.
    is_drawn = attack["attack"] == "collude" and is_ours
    return attack | (_collusion(random) if is_drawn else {"seed": random.getrandbits(16)})


def _fault(random: Random, ca: str, table: Table) -> Table:
    fault: Table = {
        "kind": random.choice(("kill", "restart", "restart", "pause", "partition")),
        "node": ca,
    }
    if fault["kind"] != "kill":
        fault["for_s"] = random.choice((0, 0.001, 0.3, 2, 7, 12))
    at_s = random.choice((0.0005, 0.1, 12)) * random.random()
    at_round = random.randint(1, table.get("rounds", 1))
    return fault | random.choice(({"at_round": at_round}, {"at_s": at_s}))
