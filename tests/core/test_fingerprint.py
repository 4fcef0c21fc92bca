"""What odp keeps between runs cannot outlive a change to the code or data that made it."""

import ast
from pathlib import Path

from odp.core.fingerprint import compiled_sources, files_hash, program_files
from odp.core.folders import PACKAGE


def test_the_programs_hash_sees_code_and_data_at_any_depth(tmp_path):
    paths = [tmp_path / name for name in ("odp/a/b/c.py", "odp/a/templates/page.html", "kernels/systems/mars.toml")]
    for path in paths:
        path.parent.mkdir(parents=True)
        path.write_text("before")
    seen = {files_hash(program_files(tmp_path / "odp", tmp_path / "kernels"))}
    for path in paths:
        path.write_text("after")
        seen.add(files_hash(program_files(tmp_path / "odp", tmp_path / "kernels")))
    assert len(seen) == 4


def homes(path, name):
    """The files that a module's global comes through, from its definition to the module."""
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                if node.module.startswith("odp") and name == (alias.asname or alias.name):
                    stem = Path(PACKAGE.parent, *node.module.split("."))
                    if stem.is_dir():
                        return {stem / f"{alias.name}.py"}
                    return {stem.with_suffix(".py"), *homes(stem.with_suffix(".py"), alias.name)}
    return set()


def test_kernels_use_only_globals_of_the_files_in_their_hash():
    kernels = 0
    for path in PACKAGE.rglob("*.py"):
        names = set()
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.FunctionDef) and "compiled" in "".join(map(ast.unparse, node.decorator_list)):
                names |= {each.id for line in node.body for each in ast.walk(line) if isinstance(each, ast.Name)}
                kernels += 1
        for name in names:
            assert homes(path, name) <= compiled_sources(path), f"{path.name} uses {name}"
    assert kernels > 50
