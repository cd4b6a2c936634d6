"""A result, for a person to read."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from qba_core.plan import player_names
from qba_nodes.registry import DEFAULT
from qbanet.cli.common import console, printable
from qbanet.report.file import REPORT_FILE, is_report
from qbanet.scenario.names import player_number
from qbanet.text import tell, wrapped
from qbanet.verdict.failures import CONFIDENCE, SIGNIFICANCE, as_percent
from qbanet.verdict.glossary import LIMITS, checks
from qbanet.verdict.rate import figure
from qbanet.verdict.result import Result
from qbanet.verdict.window import count_in_words

if TYPE_CHECKING:
    from rich.table import Table

_COLOURS = {"agreed": "green", "violated": "red", "incomplete": "yellow"}
_SHOWN_LINES = 4


def show_result(result: Result, *, as_json: bool) -> None:
    """The result on standard output; warnings and crashes on standard error."""
    for crash in result.crashes:
        print(f"{crash.node} died: {crash.status}.", file=sys.stderr)
        for line in crash.last_lines:
            print(f"    {printable(line)}", file=sys.stderr)
        if crash.log:
            print(f"Its log: {printable(crash.log)}", file=sys.stderr)
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if as_json:
        print(result.to_json())
        if result.verdict == "incomplete":
            tell(f"Incomplete: {result.reason}")
        return

    from rich.text import Text

    out = console()
    if result.general:
        out.print(_table(result))
        out.print()
    if result.outcomes[1:]:
        out.print(_rounds_table(result))
        out.print()
    if result.links:
        from qbanet.cli.links import link_tables

        for table in link_tables(result.links):
            out.print(table)
            out.print()
    if result.general:
        for label, text in _facts(result):
            lines = wrapped(text, sys.stdout, after=12, indent=12)
            out.print(Text.assemble((f"{label:<12}", "bold"), lines), soft_wrap=True)
    if result.directory:
        for label, text in _files(Path(result.directory)):
            out.print(Text.assemble((f"{label:<12}", "bold"), printable(text)), soft_wrap=True)
    out.print()
    show_verdict(result.verdict, result.reason)


def show_verdict(verdict: str, reason: str) -> None:
    from rich.text import Text

    margin = len(verdict) + 2
    word = verdict.upper(), f"bold {_COLOURS[verdict]}"
    lines = wrapped(reason, sys.stdout, after=margin, indent=margin)
    console().print(Text.assemble(word, "  ", lines), soft_wrap=True)


def _rounds_table(result: Result) -> "Table":
    from rich import box
    from rich.table import Table

    table = Table("Round", "General", "Verdict", "Outcome", box=box.SIMPLE_HEAD, show_edge=False)
    for each in result.outcomes:
        by_chance = each.verdict == "violated" and result.failed_rounds is not None
        verdict = "failed" if by_chance else each.verdict
        table.add_row(str(each.round), each.general, verdict, printable(each.outcome))
    return table


def _table(result: Result) -> "Table":
    from rich import box
    from rich.table import Table

    rows: dict[tuple[str, str, str], list[str]] = {}
    for player in player_names(result.players):
        role = "general" if player == result.general else "lieutenant"
        conduct = _conduct(result, player)
        honest = "hit by a fault" if player in result.faulty else "honest"
        decided = "no decision" if (role, conduct, honest) == ("lieutenant", "", "honest") else "-"
        if player in result.aborts:
            decided = "aborted"
        if digest := result.decisions.get(player):
            text = result.previews[digest]
            readable = text.isprintable() and "\\x" not in text and len(text.encode()) < 64
            decided = f'"{text}"' if readable else f"SHA-256 {digest[:16]}"
        rows.setdefault((role, conduct or honest, decided), []).append(player)

    last = "Decided" if result.rounds <= 1 else "Decided in the last round"
    table = Table("Player", "Role", "Conduct", last, box=box.SIMPLE_HEAD, show_edge=False)
    if result.players <= 12:
        singly = [(player, row) for row, players in rows.items() for player in players]
        for player, row in sorted(singly, key=lambda item: player_number(item[0])):
            table.add_row(player, *map(printable, row))
    else:
        for row, players in rows.items():
            more = f" and {len(players) - 3} more" if len(players) > 3 else ""
            table.add_row(", ".join(players[:3]) + more, *map(printable, row))
    for service in sorted(result.byzantine.keys() - set(player_names(result.players))):
        table.add_row(service, "verifier", printable(_conduct(result, service)), "-")
    return table


def _conduct(result: Result, node: str) -> str:
    attacks = result.attacks_fired_by_name.get(node, {})
    return ", ".join(f"{attack} (fired {count:,}×)" for attack, count in attacks.items())


def _facts(result: Result) -> list[tuple[str, str]]:
    has_recovery = result.signature_bits is not None and result.aborted_rounds is None
    way = "through recovery" if has_recovery else "after a deadline"
    recovered = f", {result.recovered_rounds:,} {way}" if result.recovered_rounds else ""
    aborted = f", {result.aborted_rounds:,} with an abort" if result.aborted_rounds else ""
    facts = [("Rounds", f"{result.rounds:,} decided{recovered}{aborted}")]
    if result.protocol != DEFAULT:
        facts.insert(0, ("Protocol", result.protocol))
    facts += _failure_facts(result)
    if result.entangled_states is not None:
        facts.append(("States", f"{result.entangled_states:,} spent by the source"))
    if result.messages is not None:
        facts.append(("Messages", f"{result.messages:,} from honest players"))
    if result.signatures is not None:
        counts = f"{result.signatures:,} accepted, {result.refusals:,} refused"
        chance = f"a forgery breaks a round with a chance under {result.epsilon:.1e}"
        facts.append(("Signatures", f"{counts}; n = {result.signature_bits}, so {chance}"))
    for check, count in (result.refusals_by_check or {}).items():
        facts.append(("Refused", f"{count:,}: {checks().get(check, check)}"))
    if result.epsilon_authentication is not None:
        facts += _one_time_facts(result)
    elif result.key_bits and result.protocol != DEFAULT:
        facts.append(("Key", f"{sum(result.key_bits.values()):,} bits on signatures"))
    if result.byzantine and result.dropped:
        facts.append(("Dropped", ", ".join(f"{n:,} {why}" for why, n in result.dropped.items())))
    if faults := [
        f"{name} ({n:,}×)" if n > 1 else name for name, n in result.faults_fired.items() if n
    ]:
        facts.append(("Faults", "; ".join(faults)))
    facts += [("Aborted", f"{name}: {why}") for name, why in result.aborts.items()][:_SHOWN_LINES]
    facts += [("Stalled", line) for line in result.stalls[:_SHOWN_LINES]]
    facts += [("Violated", line) for line in result.violations[1:_SHOWN_LINES]]
    facts += [("Broken", line) for line in result.invariants_broken[:_SHOWN_LINES]]
    if result.byzantine or result.faulty:  # A plain run's output would only be cluttered.
        facts += [("Not checked", line) for line in result.not_checked[:_SHOWN_LINES]]
    sky = next((link.sky for link in result.links.values() if link.sky), None)
    if result.agreements_in_window is not None and sky:
        facts.append(("Rate", count_in_words(result.agreements_in_window, sky.window_s)))
    elif result.limited_by and (result.rounds > 1 or ("key" in result.ceilings_per_s and not sky)):
        clock = " of virtual time" if result.engine == "sim" else ""
        sustained = result.sustained_per_s
        rate = f"{figure(sustained or result.consensus_per_s)} rounds a second{clock}"
        how = "sustained" if sustained else "in this run alone"
        facts.append(("Rate", f"{rate}, {how}, limited by {_limit(result, result.limited_by)}"))
        if result.paper_consensus_per_s and not any(link.passes for link in result.links.values()):
            paper = f"the paper's formula gives {figure(result.paper_consensus_per_s)}"
            key = result.ceilings_per_s.get("key")
            facts.append(
                (
                    "",
                    f"{paper}; these links' key allows an honest run {figure(key)}"
                    if key
                    else paper,
                )
            )
    if result.latency_s and result.rounds > 1:
        median, p95, most = (f"{figure(1000 * each_s)} ms" for each_s in result.latency_s.values())
        facts.append(("Latency", f"median {median}, 95th percentile {p95}, longest {most}"))
    facts += [("" if n else "Assumed", line) for n, line in enumerate(result.assumptions)]
    return facts


def _limit(result: Result, limit: str) -> str:
    is_own = limit == "latency" and limit not in result.ceilings_per_s and not result.faults_fired
    return "sim's own delay of about 10 µs a frame" if is_own else LIMITS[limit]


def _failure_facts(result: Result) -> list[tuple[str, str]]:
    if result.failure_rate_interval is None:
        return []
    rates = result.failure_rate, result.predicted_failure_rate, *result.failure_rate_interval
    measured, predicted, low, high = (as_percent(rate or 0) for rate in rates)
    between = f"between {low} and {high}, with {CONFIDENCE:.0%} confidence"
    predicted = f"at most {predicted}" if result.prediction_is_bound else predicted
    allows = f"allows {result.allowed_failed_rounds:,} at a significance of {SIGNIFICANCE:.0e}"
    facts = [
        ("Failed", f"{result.failed_rounds:,}, or {measured} of those that decided ({between})"),
        ("Predicted", f"{predicted}, which {allows}"),
    ]
    if (weak := result.weak_failure_rate) is not None:
        expected = "at most " * bool(result.prediction_is_bound)
        expected += as_percent(result.predicted_weak_failure_rate or 0)
        how = "as the papers count it, where one receiver's rejection is a failure"
        facts.append(("Weak", f"{as_percent(weak)} failed {how}; predicted {expected}"))
    return facts


def _files(folder: Path) -> list[tuple[str, str]]:
    report = folder / REPORT_FILE
    return [("Results", str(folder)), *([("Report", str(report))] if is_report(report) else [])]


def _one_time_facts(result: Result) -> list[tuple[str, str]]:
    key = f"{sum(result.authentication_key_bits.values()):,} bits on one-time authentication"
    if result.key_bits is not None:
        key = (
            f"{sum(result.key_bits.values()):,} bits on signatures, and {key.replace(' bits', '')}"
        )
    overall = result.epsilon_overall
    if overall is None:
        return [("Key", key), ("Bound", "none, since a link's key has no finite bound")]
    causes = "a forged tag" if result.signatures is None else "a forged signature, a forged tag"
    bound = f"{causes} or a bad key breaks a round with a chance under {overall:.1e}"
    return [("Key", key), ("Bound", bound)]
