"""What is installed: the wheel's contents, the declared dependencies, and the public names."""

import ast
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

import odp

ROOT = Path(__file__).parents[1]


def test_the_wheel_stands_without_the_checkout(tmp_path):
    wheel = next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = """
from odp.cli.main import main
from odp.ephemeris.kernels import Kernels
import odp
assert "site" in odp.__file__
assert main(["examples", "mine"]) == main(["check", "mine/t5.toml"]) == 0
assert Kernels().body("titan", "GM") == 8978.14
"""
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site"), "ODP_DATA": ""}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert list((tmp_path / "site" / "odp" / "report" / "templates").iterdir())


def test_every_import_is_a_declared_dependency():
    def plain(name):
        return re.split(r"[\[<>= ]", name)[0].lower().replace("_", "-")

    declared = {plain(each) for each in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]}
    imported = set()
    for path in (ROOT / "odp").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
                imported |= {name.split(".")[0] for name in names}
    owners = packages_distributions()
    outside = imported - {"odp", *sys.stdlib_module_names}
    assert {name for name in outside if not declared & {plain(each) for each in owners.get(name, [name])}} == set()


def test_each_public_name_is_there_and_explains_itself():
    for module in (odp, odp.telemetry):
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
