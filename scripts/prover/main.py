"""Checks the proofs in protocols/qba_protocols/circular/proofs, and that they can fail.

It exits with 0 only if all is as docs/protocols/proofs.md says.
"""

import argparse
import multiprocessing
import sys
from collections.abc import Iterator

import explore
from induction import Proof
from qba_protocols.circular.proofs.as_printed import WithoutRecovery, WithRehashing
from qba_protocols.circular.proofs.certificates import Certificates
from qba_protocols.circular.proofs.clock import Clock
from qba_protocols.circular.proofs.logic import Model
from qba_protocols.circular.proofs.one_ca import OneCa
from qba_protocols.circular.proofs.pacing import Pacing
from qba_protocols.circular.proofs.several_cas import SeveralCas
from weakened import WEAKENED

MODELS = (SeveralCas, OneCa, Certificates, Clock, Pacing)  # The longest first.
FLAWS = (WithoutRecovery, WithRehashing)

Finding = tuple[bool, str]  # Whether it is as it should be, and what it is.


def check_proof(model: type[Model]) -> Iterator[Finding]:
    proof = Proof(model)
    obligations = list(proof.obligations())
    unproved = [each for each in obligations if not proof.is_proved(each)]
    for each in unproved:
        why = "z3 has a counterexample" if proof.first_false([each]) else "z3 gave up"
        yield False, f"It is not proved that {each.claim}: {why}."
    if unproved:
        return
    counts = f"{len(proof.invariants)} invariants and {len(obligations)} obligations"
    yield True, f"Proved for every size, from {counts}: {', '.join(proof.theorems)}."
    for fact in proof.counting_facts:
        yield proof.holds_when_counted(fact), f"The counting fact {fact} holds at small sizes."
    for rule in proof.rules:
        yield proof.is_enabled(rule), f"The rule {rule} can be taken."
    for name in proof.assumptions:
        yield refuted(f"Without {name}", proof.first_false(obligations, dropped=name))
    for guard in sorted({*proof.guards, *model.needless}):
        added = proof.obligations_of_steps(failed_guard=guard)
        if guard in model.needless:
            is_needless = guard in proof.guards and all(map(proof.is_proved, added))
            yield is_needless, f'No proof needs "{guard}". {model.needless[guard]}'
        else:
            yield refuted(f'Without "{guard}"', proof.first_false(added))
    for weaker in (each for each in WEAKENED if issubclass(each, model)):
        wrong = Proof(weaker)
        yield refuted(weaker.change, wrong.first_false(wrong.obligations(), members=4))


def refuted(change: str, claim: str | None) -> Finding:
    if claim:
        return True, f"{change}, it is false that {claim}."
    return False, f"{change}, z3 finds nothing false."


def check_flaw(model: type[WithoutRecovery | WithRehashing]) -> Iterator[Finding]:
    run = explore.shortest_run_against(model, model.promise)
    steps = "".join(f"\n          {step}" for step in run or ())
    yield bool(run), f"{explore.CAST} Some run breaks the promise.{steps}"
    is_repaired = explore.shortest_run_against(OneCa, model.promise) is None
    yield is_repaired, "No run of the repaired protocol does."


def check(model: type[Model]) -> list[Finding]:
    return list(check_flaw(model) if model in FLAWS else check_proof(model))


def main() -> int:
    models = {model.__name__: model for model in (*MODELS, *FLAWS)}
    parser = argparse.ArgumentParser(prog="scripts/prove", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="MODEL", help=f"any of {', '.join(models)}")
    names = parser.parse_args().names or list(models)
    if unknown := set(names) - set(models):
        parser.error(f"no model is named {min(unknown)}. Choose from {', '.join(models)}.")
    failures = 0
    with multiprocessing.Pool() as pool:
        for name, findings in zip(names, pool.imap(check, map(models.get, names)), strict=True):
            print(name)
            for holds, sentence in findings:
                print(f"  {'ok    ' if holds else 'FAILED'}  {sentence}", flush=True)
                failures += not holds
    print(f"{failures} checks failed." if failures else "Every check passed.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
