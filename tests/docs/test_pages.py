"""The docs are current, their links lead somewhere, and their examples run."""

import re
import subprocess
import sys

import pytest
from typer.main import get_command

from docs.following import blocks, follow_tutorial
from qba_nodes import registry
from qbanet.cli import app
from qbanet.scenario import load
from support import PATIENCE_S, ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md"))]


@pytest.mark.slow
def test_the_tutorial_does_what_it_says(tmp_path):
    follow_tutorial(tmp_path, lambda text: "compose" not in text)
    assert len(list(tmp_path.rglob("report.html"))) == 9


def test_the_guides_protocol_agrees_until_it_is_attacked(tmp_path):
    follow_tutorial(tmp_path, lambda text: True, "writing-a-protocol.md")
    assert len(list(tmp_path.rglob("report.html"))) == 2


@pytest.mark.slow
def test_the_guides_sweeps_draw_their_plots(tmp_path):
    follow_tutorial(tmp_path, lambda text: "dask" not in text, "sweeps.md")
    assert (tmp_path / "rivals/sweep-sustained_per_s.pdf").is_file()
    assert (tmp_path / "forgers/sweep-key_bits_per_round.svg").is_file()
    subprocess.run([sys.executable, "loss.py"], cwd=tmp_path, check=True, timeout=PATIENCE_S)


def test_the_generated_reference_is_current():
    subprocess.run([sys.executable, ROOT / "scripts/write_reference.py", "--check"], check=True)


@pytest.mark.parametrize("name", registry.BUILT_IN)
def test_the_reference_covers_each_built_in_protocol(name):
    protocol = registry.built_in(name)
    kinds = (*protocol.frames, *protocol.events, *protocol.service_events)
    expected = {
        "scenario-keys.md": protocol.Options.__struct_fields__,
        "built-in-attacks.md": protocol.attacks,
        "messages.md": [kind.__struct_config__.tag for kind in kinds],
    }
    for page, names in expected.items():
        text = (ROOT / "docs/reference" / page).read_text("utf-8")
        assert [each for each in names if f"`{each}`" not in text] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.is_file(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


@pytest.mark.parametrize(
    "name", ["reference/scenarios.md", "guides/attacks.md", "reference/wire.md"]
)
def test_example_scenarios_load(name, tmp_path):
    found = blocks(ROOT / "docs" / name, "toml")
    assert found
    for _, _, text in found:
        (tmp_path / "example.toml").write_text(text)
        assert load(tmp_path / "example.toml").table


def test_python_examples_run(tmp_path):
    texts = [
        text
        for page in (PAGES[0], ROOT / "docs/guides/python.md")
        for *_, text in blocks(page, "python")
    ]
    (tmp_path / "test_examples.py").write_text("\n".join(texts))
    line = [sys.executable, "-m", "pytest", "-s", "--qba-engine=sim", f"--basetemp={tmp_path}/t"]
    output = subprocess.check_output(line, cwd=tmp_path, text=True, timeout=PATIENCE_S)
    assert "3 passed" in output
    assert "p1 b'advance'\np2 b'hold'\nagreed" in output


def test_the_example_attack_is_quoted_as_it_is():
    ((_, _, quoted),) = blocks(ROOT / "docs/guides/attacks.md", "python")
    assert (ROOT / "examples/bribe.py").read_text().endswith(quoted)


def test_every_command_has_examples_in_its_help():
    for name, each in get_command(app).commands.items():
        assert f"qbanet {name}" in each.help.partition("Examples:")[2], name
