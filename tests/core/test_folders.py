"""Results replace odp's own files, and lose nobody else's."""

import errno
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from odp.core.errors import InputError
from odp.core.folders import staged
from odp.core.ownership import MANIFEST, is_marked
from odp.report.render.style import save_figure


def write(folder, files, **options):
    with staged(folder, **options) as scratch:
        for name, text in files.items():
            (scratch / name).write_text(text)


def held(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != MANIFEST}


def test_results_of_any_kind_replace_earlier_ones(tmp_path):
    for files in ({"a.new": "1", "b.new": "1"}, {"c.new": "2"}, {"a.new": "3", "c.new": "3"}):
        write(tmp_path, files)
    assert held(tmp_path) == {"a.new": "3", "b.new": "1", "c.new": "3"}


@pytest.mark.parametrize("name", ["report.html", "summary.json", "tracking.tdm", "solution.nc", "a.png", "study.csv"])
def test_a_users_file_stops_the_whole_write_even_in_a_folder_of_results(tmp_path, name):
    write(tmp_path, {"first": "old"})
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"did not write {name}"):
        write(tmp_path, {"first": "new", name: "new"})
    assert held(tmp_path) == {"first": "old", name: "mine"}


def test_a_link_and_a_folder_are_the_users(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "gone")
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="did not write folder, link"):
        write(tmp_path, {"link": "", "folder": ""})


def test_a_result_that_the_user_edited_is_kept(tmp_path, caplog):
    for edit in ("one edit", "another"):
        write(tmp_path, {"a.toml": "result"})
        (tmp_path / "a.toml").write_text(edit)
    write(tmp_path, {"a.toml": "result"})
    assert held(tmp_path) == {"a.toml": "result", "a.toml.kept-1": "one edit", "a.toml.kept-2": "another"}
    assert "a.toml.kept-2" in caplog.text


def test_only_odps_own_stale_files_are_removed(tmp_path):
    write(tmp_path, {"ours": "old"})
    (tmp_path / "theirs").write_text("mine")
    write(tmp_path, {"new": "new"}, stale=["ours", "theirs", "absent"])
    assert held(tmp_path) == {"theirs": "mine", "new": "new"}


def test_a_released_solution_is_known_without_a_manifest():
    solutions = list((Path(__file__).parents[1] / "fitting").rglob("*.nc"))
    assert solutions and all(map(is_marked, solutions))


@pytest.mark.parametrize("name", ["a.png", "a.svg", "a.pdf"])
def test_a_lone_plot_needs_no_manifest_and_is_told_from_the_users_own(tmp_path, name):
    for _ in range(2):
        with staged(tmp_path) as scratch:
            save_figure(Figure((1, 1)), scratch / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    Figure((1, 1)).savefig(tmp_path / name)
    assert not is_marked(tmp_path / name)


def test_a_full_disk_is_named_and_leaves_earlier_results(tmp_path):
    write(tmp_path, {"a": "old"})
    with pytest.raises(InputError, match="no room"), staged(tmp_path) as scratch:
        (scratch / "a").write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert held(tmp_path) == {"a": "old"}
