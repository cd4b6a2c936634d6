"""What the search tries against several CAs: t of them corrupt or struck, beside the players."""

from collections.abc import Callable, Hashable, Iterator
from random import Random

from qba_core.plan import player_names
from qba_nodes.attacks.catalogue import service_attacks_on
from qba_protocols.circular.adversary import CircularAdversary
from qba_protocols.circular.cas.events import Certified
from qba_protocols.circular.events import Verified
from qbanet.errors import ScenarioError
from qbanet.studies.search.draw import FINITE_LINKS, moment, with_small_pools
from qbanet.studies.search.findings import Findings
from qbanet.studies.search.trial import Outcome, Table
from qbanet.studies.workers import Workers

_NOISY = {"garbage": {"messages": 1, "rate": 0.05}, "flood": {"messages": 5, "rate": 0.05}}
_DRAWN_APART = ("collude", "spoil-tags")
_ABSENCES = 0.03
_RACES = 0.06
_SET_BY_A_RACE = {"rounds", "network", "deadlines", "link", "faults", "byzantine"}


class CasAdversary(CircularAdversary):
    def with_services(self, table: Table, random: Random) -> Table:
        """As many CAs are faulty as K allows, so that too low a `tolerate_cas` is found out."""
        cas, given = self.base.plugin.services(), self.base.table
        cast = {node: attacks for node, attacks in table["byzantine"].items() if node in cas}
        faulty = [] if cast else random.sample(cas, (len(cas) - 1) // 3)
        if "faults" in table and "faults" not in given:
            struck = [faulty.pop()] if faulty and random.random() < 0.6 else []
            faults = [fault for fault in table["faults"] if fault.get("node") not in cas]
            faults += [self._fault([ca], table, random) for ca in struck * random.randint(1, 2)]
            table = table | {"faults": faults}
        elif "faults" in given:
            lost = {node for fault in self.base.faults for node in fault.nodes if node in cas}
            faulty = [ca for ca in faulty if ca not in lost][len(lost) :]
        elif not cast and random.random() < _ABSENCES:
            # With none corrupt, any number may be away for a time, and longer than a round.
            count = random.choice((len(faulty) + 1, random.randint(len(faulty) + 1, len(cas))))
            away = {"kind": random.choice(("pause", "partition")), "for_s": 40}
            fault = self._fault(random.sample(cas, count), table, random) | away
            table, faulty = table | {"faults": [fault]}, []
            if "byzantine" not in given and random.random() < 0.6:  # Then no stall is excused.
                table["byzantine"] = {}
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
        table = table | {"byzantine": players | cast}
        is_free = faulty and "faults" not in table and _SET_BY_A_RACE.isdisjoint(given)
        return self._race(table, faulty, random) if is_free and random.random() < _RACES else table

    def _race(self, table: Table, faulty: list[str], random: Random) -> Table:
        """The faulty CAs help quick rounds to outrun a slow CA, and then leave it to serve."""
        cas, rounds = self.base.plugin.services(), random.randint(3, 8)
        slow = random.choice([ca for ca in cas if ca not in faulty])
        players = player_names(table["players"])
        peers = random.choice((cas, cas, players, [random.choice(players)], [*cas, *players]))
        latency = {"latency_ms": random.choice((5, 50, 2000))}
        byzantine = {
            node: [attack | {"from_round": rounds} for attack in attacks]
            for node, attacks in table["byzantine"].items()
            if node not in cas and random.random() < 0.3
        }
        table = {key: item for key, item in table.items() if key not in ("link", "order_bits")}
        # A lieutenant's link drains fastest, but it is the general's that an order cannot spare.
        table = {"general": "rotate"} | table | {"rounds": rounds, "byzantine": byzantine}
        table["network"] = {f"{peer}-{slow}": latency for peer in peers if peer != slow}
        if random.random() < 0.3:
            after = {"event": "opened", "round": rounds}
            table["faults"] = [{"kind": "kill", "nodes": faulty, "after": after}]
        else:
            byzantine |= {ca: [{"attack": "refuse-all", "from_round": rounds}] for ca in faulty}
        drawn: Table = {"attempts": random.choice((1, 1, 3))}  # With one, pools are smallest.
        if random.random() < 0.25:
            slower = {"pulse_rate_hz": random.choice((1e5, 1e7))}
            table["link"] = FINITE_LINKS[0] | {slow: slower}
            drawn["key_pace"] = "slowest"
        elif random.random() < 0.4 and byzantine.keys() <= set(cas):
            # A CA then has room for few early rounds. Traitors would fill such long frames.
            drawn["max_order_bytes"] = 4_000_000
        table["protocol"] = drawn | table.get("protocol", {})
        if table["protocol"].get("key_pace") == "quorum":  # The user's choice spends the tolerance.
            table.pop("link", None)
        return table if "max_order_bytes" in drawn else with_small_pools(table, self.base, 2)

    def _fault(self, cas: list[str], table: Table, random: Random) -> Table:
        kind = random.choice(("kill", "restart", "restart", "pause", "partition"))
        length = {} if kind == "kill" else {"for_s": random.choice((0, 0.001, 0.3, 2, 7, 12))}
        return {"kind": kind, "nodes": cas} | length | moment(self, table, random)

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
