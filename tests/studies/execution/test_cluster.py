"""Studies on dask.distributed, with a scheduler and workers that these tests start on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import distributed
import psutil
import pytest

import odp
from odp.fitting.inputs import fill_store
from odp.studies.execution import cluster, workers
from odp.studies.execution.inputs import Packer
from odp.studies.execution.jobs import FitJob, perform

FILES = {
    "tables/air.csv": "altitude [km],density [kg/m3]\n900,4.5e-9\n1200,4e-11\n",
    "tables/true air.csv": "altitude [km],density [kg/m3]\n900,6e-9\n1200,5e-11\n",
    "kernels/titan.tpc": "\\begindata\nBODY606_GM = 8978.0\n",
    "set.tm": "\\begindata\nPATH_VALUES = 'kernels'\nPATH_SYMBOLS = 'K'\nKERNELS_TO_LOAD = '$K/titan.tpc'\n",
}
NAMING_THEM = {
    "kernels": ["../set.tm"],
    "bodies.titan.gm.sigma": "0.01 km3/s2",
    "drag.titan.atmosphere": {"replace": True, "file": "../tables/air.csv"},
    "simulation.truth.drag.titan.atmosphere.file": "../tables/true air.csv",
}


@pytest.fixture
def home(write_arc, tmp_path):
    """A folder with an arc and its files."""
    for name, text in FILES.items():
        (tmp_path / "home" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "home" / name).write_text(text)
    return write_arc(tmp_path / "home/arcs/flyby.toml", NAMING_THEM).parents[1]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """A scheduler's address, and its two workers' processes, started as a user would start them."""
    folder = tmp_path_factory.mktemp("cluster")
    quiet = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "at.json",
    ]
    commands = [
        ["scheduler", "--port", "0"],
        *[["worker", "--no-nanny", "--nthreads", "1", "--local-directory", "."]] * 2,
    ]
    environment = {**os.environ, "ODP_DATA": "", "PYTHONPATH": str(Path(odp.__file__).parents[1])}
    with ExitStack() as stack:
        log, processes = stack.enter_context((folder / "log").open("w")), []
        for command in commands:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *command, *quiet], cwd=folder, env=environment, stderr=log
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            processes.append(process)
        with distributed.Client(scheduler_file=str(folder / "at.json"), timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, processes[1:]


def test_packed_inputs_need_none_of_their_files_where_they_were(home, write_arc, tmp_path, monkeypatch):
    monkeypatch.setattr("odp.fitting.chain.cache_folder", lambda: home / "cache")
    write_arc(home / "arcs/earlier.toml", {"cutoff": "2005-09-06 20:00 TDB"})
    arc, packer = odp.load_arc(home / "arcs/flyby.toml", {"prior.solution": str(home / "arcs/earlier.toml")}), Packer()
    job, expected = FitJob("one", packer.pack(arc), None), odp.fit(arc).summary
    fill_store(
        tmp_path / "store",
        {place: each.read_bytes() if isinstance(each, Path) else each for place, each in packer.contents.items()},
    )
    shutil.rmtree(home)
    monkeypatch.setattr("odp.fitting.chain._snapshots", {})
    (outcome,) = perform(job, tmp_path / "store")
    assert outcome.result.to_json() == expected
    assert expected["parameters"]["bodies.titan.gm"]["prior"] == 8978.0


def test_a_meta_kernels_members_are_in_a_runs_key(home):
    arc = odp.load_arc(home / "arcs/flyby.toml")
    before = Packer().key(arc)
    (home / "kernels/titan.tpc").write_text("\\begindata\nBODY606_GM = 8978.1\n")
    assert Packer().key(arc) != before


def test_a_worker_with_another_odp_is_refused(arc, running, monkeypatch):
    monkeypatch.setattr(cluster, "program_digest", lambda: "another")
    with pytest.raises(odp.InputError, match="a worker has another odp"):
        odp.study(arc, cases=["tight"], scheduler=running[0])


def test_a_killed_worker_changes_no_digit(home, running, tmp_path, fits, no_plots):
    address, processes = running
    arc = odp.load_arc(home / "arcs/flyby.toml")
    options = {"sweeps": {"drag.titan.cd.sigma": [0.4, 0.5], "drag.titan.area": ["15 m2"]}, "monte_carlo": 8}
    expected = odp.study(arc, workers=1, **options)

    def sabotage(done, total):
        if done == 1:
            shutil.rmtree(home)
        if done == total - 6:
            processes[0].kill()

    fits.clear()
    results = odp.study(arc, tmp_path / "out", scheduler=address, progress=sabotage, **options)
    assert processes[0].wait() != 0 and not fits
    assert json.dumps(results) == json.dumps(expected) and results["monte_carlo"]["failed"] == 0
    assert odp.open_solution(tmp_path / "out/base").summary["targets"] == results["runs"]["base"]["targets"]


def test_a_local_cluster_listens_on_loopback_only_and_gives_the_same_digits(arc):
    before, addresses = set(psutil.Process().children(recursive=True)), []

    def look(done, _):
        family = {psutil.Process(), *psutil.Process().children(recursive=True)} - before
        addresses.extend(
            each.laddr.ip for process in family for each in process.net_connections() if each.status == "LISTEN"
        )

    environment = dict(os.environ)
    results = odp.study(arc, cases=["loose", "tight"], workers=2, progress=look)
    assert os.environ == environment
    assert set(addresses) == {"127.0.0.1"}
    assert json.dumps(results) == json.dumps(odp.study(arc, cases=["loose", "tight"], workers=1))


def test_a_scheduler_that_is_not_there_is_named(arc, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(odp.InputError, match=f"cannot reach a scheduler at '{address}'"):
            odp.study(arc, scheduler=address)


@pytest.mark.parametrize(
    ("left", "seconds", "cores", "expected"),
    [(200, 0.5, 2, 2), (5, 0.5, 2, 1), (3, 60, 8, 3), (200, 0.5, 1, 1), (1, 600, 8, 1)],
)
def test_a_cluster_is_started_where_it_pays(left, seconds, cores, expected, monkeypatch):
    monkeypatch.setattr(cluster, "room_for_workers", lambda: cores)
    assert workers.paying_count(left, seconds) == expected
