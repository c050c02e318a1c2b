"""The design's layers, and that the docs work as written."""

import argparse
import re
import subprocess
import sys
from importlib import import_module

import pytest
from support.manual import ROOT, blocks

import uav_placement
from uav_placement.cli.main import COMMANDS

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
LAYERS = [
    "model",
    "optimizers",
    "fleet",
    "mavlink",
    "files",
    "report",
    "sim",
    "gym",
    "study",
    "notebook",
    "nodes",
    "cli",
]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up_the_layers(layer):
    source = "".join(path.read_text() for path in (ROOT / "uav_placement" / layer).rglob("*.py"))
    assert set(re.findall(r"from uav_placement\.(\w+)", source)) <= set(LAYERS[: LAYERS.index(layer) + 1])
    assert layer in ("nodes", "cli") or not re.search(r"(import|from) (rclpy|\w+_msgs)", source)


def test_help_imports_nothing_heavy():
    script = (
        "import sys, importlib; from uav_placement.cli.main import COMMANDS\n"
        "for name in COMMANDS: importlib.import_module(f'uav_placement.cli.commands.{name}')\n"
        "print(*{'numpy', 'rclpy', 'rich', 'yaml'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip() == b""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_page_is_linked_from_the_readme():
    linked = {ROOT / target for target in re.findall(r"\]\(([^)#]+\.md)", PAGES[0].read_text())}
    assert linked == set(PAGES[1:])


@pytest.mark.parametrize("command", COMMANDS)
def test_the_commands_page_has_every_option(command):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"uav_placement.cli.commands.{command}").add_arguments(parser)
    page = (ROOT / "docs/reference/commands.md").read_text()
    options = set(re.findall(r"--[a-z-]+", parser.format_help()))
    assert f"| `{command}" in page
    assert options - set(re.findall(r"--[a-z-]+", page)) == set()


def test_the_api_page_names_the_api_and_its_examples_run(tmp_path, monkeypatch, capsys):
    assert all(f"`{name}" in (ROOT / "docs/reference/api.md").read_text() for name in uav_placement.__all__)
    assert all(getattr(uav_placement, name) for name in uav_placement.__all__)
    (tmp_path / "config").symlink_to(ROOT / "config")
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/reference/api.md", "python")[0], {})
    assert "no plan can exceed" in capsys.readouterr().out and len(uav_placement.read_plan("plan.json").names) == 6
    exec(blocks("docs/reference/api.md", "python")[1], {})
    assert "'travel': 0." in capsys.readouterr().out


def test_nobody_asks_a_link_for_its_type():
    files = (path for path in (ROOT / "uav_placement").rglob("*.py") if "papers" not in path.parts)  # each has one link
    source = "".join(path.read_text() for path in files)
    assert not re.search(r"isinstance\([^)]*Link\)|radio\.link (==|!=|in) ", source)
