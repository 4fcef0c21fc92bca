import json
import tomllib

import jsonschema
import pytest

from odp import arc_schema
from odp.cli.main import main
from odp.core.folders import shipped
from tests.arc.test_arc_files import ARC


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft7Validator.check_schema(schema := json.loads(json.dumps(arc_schema())))
    return jsonschema.Draft7Validator(schema)


def test_the_command_prints_it(validator, capsys):
    assert main(["schema"]) == 0
    assert json.loads(capsys.readouterr().out) == validator.schema


def test_every_shipped_arc_is_valid(validator):
    for path in shipped("arcs").rglob("*.toml"):
        document = tomllib.loads(path.read_text(encoding="utf-8"))
        assert not [(path.name, error.json_path) for error in validator.iter_errors(document)]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("mass =", "mas ="),
        ('"2770 kg"', "2770"),
        ('"2770 kg"', '"2770"'),
        ('sigma = "200 m"', 'sigmas = "200 m"'),
        ("[impulses.rcs1]", '[impulses.rcs1]\nframe = "galactic"'),
        ("[tracking.doppler]", '[tracking.doppler]\nuse = "yes"'),
        ("[tracking.doppler]", "[filter]\nmax_iterations = 0\n[tracking.doppler]"),
        ("[tracking.doppler]", "[bodies.titan]\nk22 = 1\n[tracking.doppler]"),
        ("format = 1", "format = 2"),
    ],
)
def test_a_slip_is_invalid(validator, old, new):
    assert validator.is_valid(tomllib.loads(ARC))
    assert not validator.is_valid(tomllib.loads(ARC.replace(old, new)))
