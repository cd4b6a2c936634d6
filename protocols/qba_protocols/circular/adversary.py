"""What the search tries against the circular protocol: above all, its coalition."""

from collections.abc import Callable, Hashable, Iterator
from random import Random

from qba_core.plan import player_names
from qba_core.wire import events
from qba_nodes.attacks.catalogue import attacks_on
from qba_protocols.circular import Circular
from qba_protocols.circular.attacks.base import StepAttack
from qba_protocols.circular.events import Audit, Verified
from qba_protocols.circular.exhaustive import exhaust
from qbanet.studies.search.adversary import Adversary
from qbanet.studies.search.findings import Findings
from qbanet.studies.search.trial import Outcome, Table
from qbanet.studies.workers import Workers

_ATTACKS = attacks_on(Circular)
# These make a trial slow and say little about agreement, so they are drawn less often.
_NOISY = {"garbage": {"messages": 3}, "flood": {"messages": 30}, "impersonate": {}}
_UNDRAWN = ("script", "coalition", "use-leak")
_SCRIPTED = ["silent", *(name for name in Circular.attacks if name not in _UNDRAWN)]


class CircularAdversary(Adversary):
    def most_traitors(self, players: int) -> int:
        """Whatever `tolerate` is, so that too low a `tolerate` is found out."""
        return players - 2

    def promises_to_end(self) -> bool:
        return bool(self.base.protocol.on_stall == "recover")

    def options(self, random: Random) -> Table:
        return {"packages": "literal"} if random.random() < 0.2 else {}

    def cast(
        self, random: Random, players: int, traitors: list[str], general: str, siege: bool
    ) -> dict[str, list[Table]]:
        # Most attacks work only as a plot, which independent draws would almost never make.
        coalition = _coalition(random, players, siege) if siege or random.random() < 0.6 else None
        plot = _name(random, "any") if random.random() < 0.5 else None
        cast = {}
        for traitor in traitors:
            role = "general" if traitor == general else "lieutenant"
            if coalition:
                chosen = [_name(random, role)] if random.random() < 0.1 and not siege else []
            else:
                chosen = (
                    [plot] if plot else [_name(random, role) for _ in range(random.randint(1, 2))]
                )
            if role == "general" and random.random() < 0.6:
                chosen.insert(0, "equivocate")
            others = [name for name in player_names(players) if name != traitor]
            attacks = [_attack(name, random, others) for name in dict.fromkeys(chosen)]
            cast[traitor] = [*attacks, coalition] if coalition else attacks
        return cast

    def moments(self, players: int) -> dict[str, int]:
        return super().moments(players) | {"verified": self.base.cas * players}

    def sidekick(self, random: Random, players: int) -> Table:
        return _coalition(random, players)

    def vary(self, table: Table, random: Random, *, pursuing: bool) -> Table:
        players, byzantine = table["players"], dict(table["byzantine"])
        general = table.get("general", "p1")
        # Once lists differ, it takes only the right orders for the decisions to.
        if general in byzantine and random.random() < (0.65 if pursuing else 0.15):
            others = [attack for attack in byzantine[general] if attack["attack"] != "equivocate"]
            split = {"attack": "equivocate", "orders": _near_tie(random, players)}
            return table | {"byzantine": byzantine | {general: [split, *others]}}
        if byzantine and random.random() < 0.6:
            player, fresh = random.choice(sorted(byzantine)), _coalition(random, players)
            key = random.choice(sorted(fresh))
            varied = [
                attack | {key: fresh[key]} if attack["attack"] == "coalition" else attack
                for attack in byzantine[player]
            ]
            if varied != byzantine[player]:
                return table | {"byzantine": byzantine | {player: varied}}
        return super().vary(table, random, pursuing=pursuing)

    def features(self, outcome: Outcome) -> Iterator[Hashable]:
        yield from super().features(outcome)
        result, step = outcome.result, -1
        for event in outcome.events:
            if isinstance(event, Verified):
                ends = event.signer in result.byzantine, event.forwarder in result.byzantine
                yield event.phase, event.refused, ends, step, event.attempt > 1
            elif type(event) in (events.Ticked, events.Opened):
                step = getattr(event, "step", -1)
            elif type(event) is Audit:
                yield "sessions", (len(event.signed) + len(event.forwarded)) // (3 * result.players)

    def exhaust(self, *, workers: Workers, on_progress: Callable[[int], None]) -> Findings:
        return exhaust(self.base, workers, on_progress, must_end=self.promises_to_end())


def _coalition(random: Random, players: int, siege: bool = False) -> Table:
    return {
        "attack": "coalition",
        "seed": random.getrandbits(16),
        "rate": random.choice((0, 0.02, 0.1, 0.3) if not siege else (0,)),
        "withhold": random.choice((0, 0.15, 0.5, 1, 1)),
        "reveal_step": random.randint(1, players - 1),
        "inventions": random.choice((0, 0, 1, 2, 4) if not siege else (0,)),
        "flood": random.random() < (0.8 if siege else 0.02),
        "waste": random.choice((0, 0.5, 0.5) if siege else (0, 0, 0, 0, 0, 0.7)),
    }


def _name(random: Random, role: str) -> str:
    names = [name for name in _SCRIPTED if role == "any" or _ATTACKS[name].role in (role, "either")]
    return random.choices(names, [0.1 if name in _NOISY else 1 for name in names])[0]


def _attack(name: str, random: Random, others: list[str]) -> Table:
    attack: Table = {"attack": name, **_NOISY.get(name, {})}
    if name == "chaos":
        attack |= {"rate": random.choice((0.03, 0.1, 0.3)), "seed": random.getrandbits(16)}
    elif name == "equivocate" and random.random() < 0.8:
        return attack | {"orders": _near_tie(random, len(others) + 1)}
    elif issubclass(_ATTACKS[name], StepAttack) and random.random() < 0.3:
        attack["attempts"] = random.randint(2, 4)
    if name == "substitute" and random.random() < 0.5:
        attack["with_signature"] = True
    if random.random() < 0.2:
        attack["targets"] = random.sample(others, random.randint(1, len(others) - 1))
    return attack


def _near_tie(random: Random, players: int) -> list[str]:
    """Near-ties make each slot count."""
    return random.choices(("attack", "retreat"), k=players - 1)
