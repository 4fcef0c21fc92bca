"""The manual's examples run, its commands and keys exist, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import tomllib
from contextlib import suppress
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from pydantic import ValidationError

from odp.arc.schema import Arc
from odp.arc.source import in_force
from odp.cli.main import COMMANDS, _app, main

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(name, *languages):
    return [text for language, text in _BLOCK.findall(PAGES[name].read_text("utf-8")) if language in languages]


def commands(text):
    """Each command's arguments. Three spaces or more set off a remark."""
    lines = re.findall(r"^(?:\$ )?odp (.*?)(?:   .*)?$", text.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python", "console")])
def test_a_pages_examples_run(name, tmp_path, monkeypatch, outside):
    """Files that start with their name are saved, then `console` blocks run, and then the Python."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "arcs", "arcs")
    for text in blocks(name, "toml"):
        if named := re.match(r"# (\S+\.toml)\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
    for arguments in commands("\n".join(blocks(name, "console"))):
        if arguments[0] == "fetch":  # with the files at hand, so that no test uses the network
            for file in re.findall(r'"(\S+\.(?:ODF|TRO|ION|bsp|tpc|bc))"', Path(arguments[1]).read_text("utf-8")):
                outside(file)
        else:
            assert main(arguments) == 0, arguments
    Path("page.py").write_text("\n".join(blocks(name, "python")), encoding="utf-8")
    runpy.run_path("page.py")
    plt.close("all")


@pytest.mark.parametrize("name", PAGES)
def test_a_pages_commands_and_flags_exist(name, capsys):
    for command, *arguments in commands("\n".join(blocks(name, "", "console", "sh", "bash"))):
        assert command in COMMANDS
        with suppress(SystemExit):
            _app([command]).help_print([command])
        flags = re.findall(r"--[\w-]+", capsys.readouterr().out)
        assert {each.split("=")[0] for each in arguments if each.startswith("--")} <= set(flags), command


@pytest.mark.parametrize("name", PAGES)
def test_a_pages_arc_files_have_only_known_keys_and_readable_values(name):
    for text in blocks(name, "toml"):
        document = tomllib.loads(text)
        document.pop("extends", None)
        try:
            Arc.model_validate(in_force(document))
        except ValidationError as error:  # an excerpt may lack what the rest of a file would give
            faults = [
                each["msg"] for each in error.errors() if re.search("unknown key|unit|scale|known here", each["msg"])
            ]
            assert not faults, text


@pytest.mark.parametrize("name", PAGES)
def test_a_pages_links_lead_somewhere(name):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", _BLOCK.sub("", PAGES[name].read_text("utf-8"))
    ):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings], target


def test_the_reference_is_the_codes_and_explains_each_key_and_flag():
    pages = runpy.run_path(str(ROOT / "docs" / "scripts" / "reference.py"))["pages"]()
    for name, text in pages.items():
        assert PAGES[f"docs/reference/{name}"].read_text("utf-8") == text, "run `python docs/scripts/reference.py`"
    assert not re.findall(r".*\|  \|$", pages["keys.md"] + pages["commands.md"], re.MULTILINE)


def test_the_files_that_the_tour_of_the_code_names_exist():
    names = re.findall(r"`(\w+/[\w/]+\.py)`", PAGES["docs/contributing.md"].read_text("utf-8"))
    assert (
        len(names) > 8
        and [name for name in names if not any((top / name).exists() for top in (ROOT, ROOT / "odp"))] == []
    )
