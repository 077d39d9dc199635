"""The package as pip builds it, and as the documentation describes it."""

import os
import re
import shutil
import subprocess
import sys
from types import UnionType
from typing import get_args
from xml.etree import ElementTree

import pytest
from pydantic import BaseModel

from nls_ros import api
from nls_ros.analysis.report.curves import Curves
from nls_ros.estimators import ESTIMATORS
from nls_ros.motion.models import MODELS
from nls_ros.offline.simulation.scenario import World
from nls_ros.ros.parameters import Parameters
from nls_ros.swarm.config import Robot, Swarm
from nls_ros.swarm.hardware import Autopilot, Datum, Driver
from nls_ros.swarm.schema import Section, keys_of
from nls_ros.swarm.sources import SourceKeys
from support import ROOT, nls, read_summary


@pytest.mark.slow
def test_a_pip_install_works_without_ros_outside_the_checkout(short_log, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "out", "build")
    )
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    (site / "rclpy.py").write_text("raise ImportError")
    environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"}

    def installed(*arguments):
        command = [sys.executable, site / "bin/nls", *arguments, "--no-report"]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    assert installed("replay", short_log, "--out", "replayed").returncode == 0
    assert read_summary(tmp_path / "replayed")["rmse"] < 0.3
    refused = installed("swarm", "formation", "--out", "flown")
    assert refused.returncode == 2
    assert "needs ROS 2" in refused.stderr


def test_the_version_is_the_manifests_and_heads_the_changelog():
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert nls("--version") == f"nls_ros {version}\n"
    assert re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.M)[0] == version


def test_the_swarm_file_names_every_estimator_and_model():
    assert set(get_args(keys_of(Swarm)["estimator"])) == set(ESTIMATORS)
    assert set(get_args(keys_of(Robot)["motion"])) == set(MODELS)


def descendants(kind):
    return {own for child in kind.__subclasses__() for own in (child, *descendants(child))}


def has_bare_union(kind):
    return isinstance(kind, UnionType) or any(map(has_bare_union, get_args(kind)))


def test_no_schema_has_a_union_that_pydantic_1_8_cannot_read():
    schemas = {own for own in descendants(BaseModel) if own.__module__.startswith("nls_ros")}
    assert {Robot, SourceKeys, World, Parameters, Curves} < schemas
    for schema in schemas:
        assert [key for key, kind in schema.__annotations__.items() if has_bare_union(kind)] == []


ELSEWHERE = {"wire": (Autopilot, Datum, Driver), "reference/mappings": (SourceKeys,)}


def all_keys(model):
    """But for the keys within sections that have a page of their own."""
    for key, kind in keys_of(model).items():
        yield key
        if any(own in (kind, *get_args(kind)) for page in ELSEWHERE.values() for own in page):
            continue
        for inner in (kind, *get_args(kind)):
            if isinstance(inner, type) and not get_args(inner) and issubclass(inner, Section):
                yield from all_keys(inner)


@pytest.mark.parametrize(
    ("pages", "names"),
    [
        ("reference/swarm-file reference/tuning", all_keys(Swarm)),
        *((page, all_keys(model)) for page, models in ELSEWHERE.items() for model in models),
        ("reference/scenarios", all_keys(World)),
        ("reference/ros", all_keys(Parameters)),
        ("reference/python", api.__all__),
    ],
)
def test_every_key_and_public_name_is_documented(pages, names):
    text = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages.split())
    code = " ".join(re.findall(r"`([^`\n]+)`", text))
    assert set(names) - set(re.findall(r"\w+", code)) == set()


def test_the_readme_lists_every_page_and_no_link_is_broken():
    pages = sorted((ROOT / "docs").rglob("*.md"))
    manual = (ROOT / "README.md").read_text().partition("## Manual")[2]
    assert [page.name for page in pages if f"({page.relative_to(ROOT)})" not in manual] == []
    for page in (ROOT / "README.md", *pages):
        links = re.findall(r"\]\(([^):#]+)[)#]", page.read_text())
        assert [link for link in links if not (page.parent / link).exists()] == [], page.name


def test_the_python_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    scope, text = {}, (ROOT / "docs/reference/python.md").read_text()
    for example in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(example, scope)
    assert scope["summary"]["rmse"] < 0.3
    assert scope["afloat"]["rmse"] < 0.3
    assert scope["estimate"].position == pytest.approx([2, 3, 1], abs=0.1)
    clock = scope["clock"]
    assert clock.sigma_ns < 1
    assert abs(clock.host_from_ticks(scope["send_at"]) - clock.time_ns - 20_000_000) <= 1
