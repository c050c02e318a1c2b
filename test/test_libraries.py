"""The floors in setup.py, against what Ubuntu ships and what a user with older libraries is told."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from packaging.version import Version

from uav_placement.model import libraries
from uav_placement.model.errors import RunError

ROOT = Path(__file__).parents[1]
INSTALL_PAGE = (ROOT / "docs/install.md").read_text()
FLOORS = dict(re.findall(r'"([\w-]+)>=([\d.]+)"', (ROOT / "setup.py").read_text()))
DEMO = str(ROOT / "config/demo.yaml")


def library_table():
    """Each library's floor, rosdep key, and versions in Ubuntu 22.04 and 24.04."""
    section = INSTALL_PAGE.partition("## Libraries")[2].partition("\n## ")[0]
    rows = [[cell.strip(" `") for cell in row.split("|")] for row in re.findall(r"^\|(.*)\|$", section, re.M)]
    return {name: cells for name, *cells in rows[2:]}


def is_below_floor(name, version):
    return version[:1].isdigit() and Version(version.split()[0]) < Version(FLOORS[name])


def pretend_installed(folder, versions):
    """Metadata that hides the real libraries' own when `folder` comes first on the path."""
    for name, version in versions.items():
        record = folder / f"{name.replace('-', '_')}-{version}.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")


def run_python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


def run_command(folder, *arguments, without=""):
    """`without` names a library that has neither metadata nor a module."""
    script = f"""
import sys
from importlib import metadata

def version(name, real=metadata.version):
    return real("no-such-library" if name == {without!r} else name)

metadata.version = version
sys.modules[{without!r}] = None
from uav_placement.cli.main import main
sys.exit(main())
"""
    return run_python(folder, "-c", script, *arguments)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    def pretend(**versions):
        pretend_installed(tmp_path, versions)
        monkeypatch.syspath_prepend(tmp_path)
        libraries._libraries.cache_clear()

    yield pretend
    libraries._libraries.cache_clear()


def test_the_install_page_has_the_floors_and_the_rosdep_keys():
    table = library_table()
    assert {name: floor for name, (floor, *_) in table.items()} == FLOORS
    declared = {each.text for each in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    keys = {key for _, key, *_ in table.values() if key.startswith("python3-")}
    assert keys == {key for key in declared if key.startswith("python3-")}


def test_no_floor_is_above_ubuntu_24_04():
    assert [name for name, (*_, noble) in library_table().items() if is_below_floor(name, noble)] == []


@pytest.mark.parametrize("page", ["README.md", "docs/install.md"])
def test_the_humble_recipe_replaces_what_is_too_old_there(page):
    (recipe,) = re.findall(r"pip install --user --upgrade ([^#\n]*)", (ROOT / page).read_text())
    upgraded = {requirement.removesuffix("<2") for requirement in shlex.split(recipe)}
    assert upgraded >= {name for name, (*_, jammy, _) in library_table().items() if is_below_floor(name, jammy)}
    assert "'numpy<2'" in recipe


def test_old_libraries_are_named_in_one_line_with_the_cure(tmp_path):
    pretend_installed(tmp_path, {"numpy": "1.21.5", "shapely": "1.8.0", "rosbags": "0.9.0"})
    result = run_command(tmp_path, "plan", DEMO)
    faults, _, cure = result.stderr.partition("; run: ")
    assert result.returncode == 1
    assert faults == "uav-placement: numpy 1.21.5 is too old, shapely 1.8.0 is too old"
    assert shlex.split(cure)[-3:] == [f"numpy>={FLOORS['numpy']}", f"shapely>={FLOORS['shapely']}", "numpy<2"]


def test_help_works_on_old_libraries(tmp_path):
    pretend_installed(tmp_path, {"shapely": "1.8.0"})
    assert run_command(tmp_path, "plan", "--help").returncode == 0


def test_the_python_api_names_old_libraries(tmp_path):
    pretend_installed(tmp_path, {"shapely": "1.8.0"})
    result = run_python(tmp_path, "-c", "from uav_placement import solve")
    assert "RunError: shapely 1.8.0 is too old" in result.stderr


@pytest.mark.parametrize(
    ("library", "arguments"),
    [("shapely", ["plan", DEMO]), ("pymoo", ["plan", DEMO, "--optimizer", "nsga2"])],
)
def test_a_missing_library_is_named_in_one_line(tmp_path, library, arguments):
    result = run_command(tmp_path, *arguments, without=library)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert f"{library} is not installed; run: " in line


def test_compare_goes_on_without_pymoo(tmp_path):
    options = ["--optimizers", "nsga2,random", "--seeds", "2", "--evaluations", "10", "--jobs", "1"]
    result = run_command(tmp_path, "compare", DEMO, *options, without="pymoo")
    assert result.returncode == 0
    assert "nsga2 is left out, as pymoo is not installed" in result.stdout


def test_an_old_extra_is_refused_by_number_and_not_by_spelling(installed):
    installed(rosbags="0.10.9")
    with pytest.raises(RunError, match=r"rosbags 0\.10\.9 is too old"):
        libraries.require_library("rosbags")


def test_the_cure_leaves_numpy_2_alone(installed):
    installed(numpy="2.0.0", joblib="1.2.0")
    with pytest.raises(RunError, match=r"install 'joblib>=[\d.]+'$"):
        libraries.require_library("joblib")


def test_the_cure_opts_in_under_pep_668(installed, tmp_path, monkeypatch):
    installed(joblib="1.2.0")
    (tmp_path / "EXTERNALLY-MANAGED").touch()
    monkeypatch.setattr(sysconfig, "get_path", lambda name: tmp_path)
    monkeypatch.setattr(sys, "prefix", sys.base_prefix)
    with pytest.raises(RunError, match="pip install --user --break-system-packages 'joblib"):
        libraries.require_library("joblib")


@pytest.mark.parametrize(
    ("version", "cure"),
    [
        ((3, 13), "-m pip install 'fiona>=1.9'"),
        ((3, 14), "sudo apt install python3-fiona && /usr/bin/python3 -m venv --system-site-packages '/my venv'"),
    ],
)
def test_fiona_comes_from_ubuntu_where_it_has_no_wheel(installed, monkeypatch, version, cure):
    installed(numpy="2.3.4", fiona="1.8")
    python = SimpleNamespace(version_info=version, prefix="/my venv", base_prefix="/usr", executable="python")
    monkeypatch.setattr(libraries, "sys", python)
    with pytest.raises(RunError, match=re.escape(cure) + "$"):
        libraries.require_library("fiona")
