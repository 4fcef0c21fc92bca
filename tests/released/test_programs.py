"""A program written against a release keeps working."""

from pathlib import Path

import pytest

from tests.released import interface

PROMISED = (Path(__file__).parent / "98a2adf" / "interface.txt").read_text("utf-8").splitlines()


def missing(kind, present):
    promised = {line for line in PROMISED if line.startswith(kind)}
    assert len(promised) > 50
    return sorted(promised - set(present))


@pytest.mark.parametrize(
    ("kind", "listing"), [("python", interface.python_names), ("flag", interface.flags), ("arc", interface.arc_keys)]
)
def test_every_released_name_argument_flag_and_key_is_there(kind, listing):
    assert missing(kind, listing()) == []


def test_a_program_that_uses_every_public_name_runs_and_finds_every_json_key(tmp_path):
    assert missing("json", interface.json_keys(interface.results(tmp_path))) == []
