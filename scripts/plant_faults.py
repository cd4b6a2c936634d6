"""Plants one fault at a time in the protocol, and runs the search alone against each.

    python scripts/plant_faults.py            every fault; about twenty minutes of CPU
    python scripts/plant_faults.py --quick    a dozen that an earlier search missed
    python scripts/plant_faults.py TEXT...    those whose names hold any of these texts
    python scripts/plant_faults.py cas:       each rule for several CAs, from ca_faults.toml

The faults come from the source itself, so a new guard brings a new fault. Each must be found within
3,000 trials, unless planted_faults.toml lists it as one that the search does not find.
"""

import argparse
import ast
import copy
import importlib.abc
import importlib.machinery
import importlib.util
import multiprocessing
import os
import re
import signal
import sys
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
TRIALS = 3000
FILES = [
    *(f"core/qba_core/{name}.py" for name in ("backlog", "clock", "player", "keys/pool")),
    *(
        f"protocols/qba_protocols/circular/{name}.py"
        for name in (
            "account",
            "algorithm",
            "authority",
            "plan",
            "player",
            "records",
            "recovery",
            "role",
        )
    ),
]
LISTS = tomllib.loads(Path(__file__).with_name("planted_faults.toml").read_text("utf-8"))
CA_FAULTS = tomllib.loads(Path(__file__).with_name("ca_faults.toml").read_text("utf-8"))

_BATCH_CPU_S = 10  # For 25 trials. A fault can keep a run from ever ending.


class Fault(NamedTuple):
    name: str
    file: str
    source: str
    settings: dict[str, Any]
    must_violate: bool = False  # Else a broken invariant, or a run that does not end, will do.


def all_faults() -> list[Fault]:
    faults = [fault for file in FILES for fault in _derived(file)]
    for name, edit in LISTS["edits"].items():
        file = edit["file"]
        faults.append(Fault(name, file, _edited(name, file, edit), LISTS["settings"].get(name, {})))
    for name, edit in CA_FAULTS.items():
        file = os.path.normpath(f"protocols/qba_protocols/circular/cas/{edit['file']}")
        settings = {"cas": 4, "players": 4} | edit.get("settings", {})
        source = _edited(name, file, edit)
        faults.append(Fault(f"cas: {name}", file, source, settings, edit.get("violates", True)))
    return faults


def _edited(name: str, file: str, edit: dict[str, Any]) -> str:
    source = (ROOT / file).read_text("utf-8")
    for old, new in ((edit["old"], edit["new"]), *edit.get("also", ())):
        if old not in source:
            sys.exit(f"The edit {name!r} no longer fits {file}.")
        source = source.replace(old, new)
    return source


def _derived(file: str) -> Iterator[Fault]:
    tree, names = ast.parse((ROOT / file).read_text("utf-8")), set()
    for owner in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        for function in (node for node in owner.body if isinstance(node, ast.FunctionDef)):
            place = f"{owner.name}.{function.name}"
            if {owner.name, function.name, place}.isdisjoint(LISTS["no_rules_in"]):
                for node, replacement, change in _changes(function):
                    name = f"{place}: {ast.unparse(node)} {change}"
                    while name in names:
                        name += " again"
                    names.add(name)
                    settings = LISTS["settings"].get(name, {})
                    yield Fault(name, file, _replaced(tree, node, replacement), settings)


def _changes(function: ast.FunctionDef) -> Iterator[tuple[ast.AST, ast.AST, str]]:
    """Each way to let through what a guard stops, and each count of steps off by one."""
    is_predicate = function.returns is not None and ast.unparse(function.returns) == "bool"
    for node in ast.walk(function):
        if isinstance(node, ast.If):
            # A branch that refuses is never taken; one that does the work always is.
            yield from _forced(node.test, not _refuses(node.body))
        elif isinstance(node, ast.Return) and is_predicate and node.value:
            yield from _forced(node.value, True)
        elif isinstance(node, ast.Compare) and "step" in ast.unparse(node):
            for by in (ast.Add(), ast.Sub()):
                shifted = copy.copy(node)
                shifted.left = ast.BinOp(node.left, by, ast.Constant(1))
                yield node, shifted, "a step early" if isinstance(by, ast.Add) else "a step late"


def _forced(test: ast.expr, value: bool) -> Iterator[tuple[ast.AST, ast.AST, str]]:
    if isinstance(test, ast.BoolOp):
        for operand in test.values:
            yield from _forced(operand, isinstance(test.op, ast.And))
    elif not isinstance(test, ast.Constant) and not re.search(":=|isinstance", ast.unparse(test)):
        # Those only guard a look-up, and to skip one is to crash at the first frame.
        yield test, ast.Constant(value), "always" if value else "never"


def _refuses(body: list[ast.stmt]) -> bool:
    last = body[-1]
    if isinstance(last, ast.Return):
        return last.value is None or isinstance(last.value, ast.Constant | ast.List)
    return "dropped" in ast.unparse(body[0]) or ast.unparse(body[0]).startswith("refused =")


def _replaced(tree: ast.Module, node: ast.AST, replacement: ast.AST) -> str:
    return ast.unparse(copy.deepcopy(tree, {id(node): replacement}))


class _Planter(importlib.abc.MetaPathFinder, importlib.machinery.SourceFileLoader):
    """Imports one module from the faulty source. No file is touched."""

    def __init__(self, fault: Fault) -> None:
        name = ".".join(Path(fault.file).with_suffix("").parts[1:])
        super().__init__(name, str(ROOT / fault.file))
        self._source = fault.source

    def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
        return importlib.util.spec_from_loader(name, self) if name == self.name else None

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source, self.path, "exec")


def search_against(most_trials: int, seed: int, fault: Fault) -> tuple[str, int | None, str]:
    """The fault's name, the trial that found it, and what was found."""
    sys.meta_path.insert(0, _Planter(fault))
    from qbanet.scenario import load
    from qbanet.studies.search.hunt import hunt

    def wind_up(done: int) -> None:
        nonlocal trials
        trials = done
        signal.setitimer(
            signal.ITIMER_VIRTUAL, _BATCH_CPU_S * base.cas**2 * (base.players / 5) ** 2
        )

    base, trials = load(fault.settings | {"seed": seed}), 0
    signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    wind_up(0)
    try:
        found = hunt(
            base,
            trials=most_trials,
            least_players=base.players,
            workers=1,
            on_progress=wind_up,
            refine=False,
            until_violated=fault.must_violate,
        )
    except KeyboardInterrupt:
        return fault.name, trials + 1, "a run never ends"
    if fault.must_violate:
        violated = found.result and found.result.verdict == "violated"
        return fault.name, found.trials if violated else None, found.reason if found.result else ""
    return fault.name, found.first_finding, found.reason if found.result else ""


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("texts", nargs="*")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--trials", type=int, default=TRIALS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--list", action="store_true", help="only print the faults' names")
    parser.add_argument("--all", action="store_true", help="also those listed as not found")
    arguments = parser.parse_args()
    faults = all_faults()
    unfound = {name for group in LISTS["not_found"] for name in group["faults"]}
    if stale := (unfound | set(LISTS["quick"])) - {fault.name for fault in faults}:
        sys.exit(f"These are listed, but the source has no such fault: {sorted(stale)}")
    chosen = [
        fault
        for fault in faults
        if (fault.name in LISTS["quick"] or not arguments.quick)
        and any(text in fault.name for text in arguments.texts or [""])
    ]
    if arguments.list:
        print(*(fault.name for fault in chosen), sep="\n")
        return 0
    tried = [fault for fault in chosen if arguments.all or fault.name not in unfound]
    missed = 0
    for module in ("scipy.optimize", "qba_physics.budget", "cryptography", "aiomqtt"):
        importlib.import_module(module)  # Once, and not for each fault.
    # A process for each fault, since a module is imported only once.
    with multiprocessing.get_context("fork").Pool(arguments.jobs, maxtasksperchild=1) as pool:
        for name, trial, reason in pool.imap_unordered(
            partial(search_against, arguments.trials, arguments.seed), tried
        ):
            missed += not trial and name not in unfound
            print(
                f"trial {trial:>4}  {name}  [{reason}]"
                if trial
                else f"NOT FOUND   {name}  [{reason}]",
                flush=True,
            )
    listed = sum(fault.name in unfound for fault in chosen)
    print(
        f"{len(chosen)} faults: {listed} are listed as not found, and {missed} others were missed."
    )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
