import os
import subprocess
import sys
from pathlib import Path

import pytest

from odp.cli.main import COMMANDS
from odp.cli.streams import spelled
from odp.core.folders import shipped


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_is_in_the_manual(odp, command):
    outcome = odp(command, "--help")
    assert outcome.code == 0
    assert f"odp {command}" in outcome.out
    assert f"odp {command}" in (shipped("arcs").parent / "docs" / "reference" / "commands.md").read_text(
        encoding="utf-8"
    )


def test_help_loads_nothing_heavy():
    heavy = "{'numpy', 'pydantic', 'matplotlib', 'numba', 'astropy', 'xarray'}"
    code = f"import sys; from odp.cli.main import main; main(['--help']); print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.endswith(b"set()\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["rn"], "rn"),
        (["run"], "ARC"),
        (["run", "absent.toml"], "absent.toml"),
        (["run", "ARC", "--outt", "x"], "--outt"),
        (["run", "ARC", "--set", "cutoff"], "PATH=VALUE"),
        (["run", "ARC", "--set", "spacecraft.mass=3"], "spacecraft.mass"),
        (["run", "ARC", "--case", "lose"], "loose"),
        (["run", "ARC", "--export", "sp3"], "spk, oem"),
        (["run", "ARC", "--out", "ARC"], "cannot write there"),
        (["plot"], "name one or more"),
        (["fetch"], "--all"),
        (["propagate", "ARC", "--end", "2005-09-10"], "--end"),
    ],
)
def test_bad_input_gives_one_message_and_exit_code_2(odp, arc, tmp_path, arguments, cause):
    outcome = odp(*[arc if each == "ARC" else each for each in arguments])
    assert outcome.code == 2
    assert cause in outcome.err
    assert outcome.err.count("odp: ") == 1
    assert not list(tmp_path.iterdir())


def test_what_a_console_lacks_is_spelled_out():
    assert spelled("B·T 3 ± 1 σ, km², 土", "ascii") == "B.T 3 +/- 1 sigma, km2, ?"
    assert spelled("B·T ± σ", "cp1252") == "B·T ± sigma"
    assert spelled("a\udcffb", "utf-8") == "a?b"


def test_an_ascii_console_and_a_closed_pipe_do_not_stop_a_command(arc, tmp_path):
    command, ascii_only = [sys.executable, "-m", "odp"], {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*command, "check", arc, "--set", "name=Δ ± 1"], env=ascii_only, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert done.stdout.startswith(b"d +/- 1 (simulated)")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*command, "examples", tmp_path], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "t7.toml").is_file()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_output_to_a_full_disk_is_told_and_the_files_are_written(tmp_path):
    code = "import sys; from odp.cli.main import main; sys.exit(main())"
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-c", code, "examples", tmp_path], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 2 and "cut short" in done.stderr and "Traceback" not in done.stderr
    assert (tmp_path / "t7.toml").is_file()
