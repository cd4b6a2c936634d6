"""Reference values, grouped by source. Lengths are in metres and rates in bits a pulse."""

import json
from pathlib import Path
from types import SimpleNamespace

import pytest

_GROUPS = json.loads(Path(__file__).with_name("vectors.json").read_text())


def cases(*groups):
    return [SimpleNamespace(**case) for group in groups for case in _GROUPS[group]["cases"]]


def each_case(*groups):
    return pytest.mark.parametrize("case", cases(*groups), ids=lambda case: case.id)
