"""A study's typed results, and the dicts that were released."""

import copy
import json
import pickle

import odp
from odp.studies.results import FailedRun, StudyResult


def test_a_study_is_a_dict_with_typed_attributes_that_its_json_gives_back(arc):
    study = odp.study(arc, sweeps={"spacecraft.mass": ["2770 kg", "-1 kg"]}, workers=1)
    assert isinstance(study, dict) and json.loads(json.dumps(study)) == study
    sound, spoilt = study["runs"]
    assert study.fitted[sound].drag["titan"].dv_mm_s.value == study["runs"][sound]["drag"]["titan"]["dv_mm_s"]["value"]
    assert study.failed == {spoilt: FailedRun(error=study["runs"][spoilt]["error"], bad_input=True)}
    assert StudyResult.from_json(study).to_json() == study
    for twin in (copy.deepcopy(study), pickle.loads(pickle.dumps(study))):
        assert twin == study and twin.swept == ["spacecraft.mass"]
