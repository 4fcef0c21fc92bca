"""Downloads, from a server on the loopback address."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from odp.core.folders import download_folder
from odp.products.downloads import Download, read_downloads

FILES = {"a.tpc": b"KPL/PCK\n\\begindata\nA = 1\n", "b.tpc": b"KPL/PCK\n\\begindata\nB = 2\n"}


@pytest.fixture
def server(monkeypatch, tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked.append(self.path)
            content = served.files.get(self.path.rpartition("/")[2])
            if served.faults:
                status, body = served.faults.pop(0)
                self.send_response(status)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(body)
                return
            self.send_response(404 if content is None else 200)
            self.end_headers()
            self.wfile.write(content or b"")

        def log_message(self, *_):
            pass

    served = HTTPServer(("127.0.0.1", 0), Handler)
    served.files, served.asked, served.url = dict(FILES), [], f"http://127.0.0.1:{served.server_port}"
    served.faults = []
    monkeypatch.setattr("odp.products.downloads._PAUSES_S", (0, 0, 0))
    known = {
        name: Download(name, hashlib.sha256(data).hexdigest(), f"{served.url}/{name}") for name, data in FILES.items()
    }
    monkeypatch.setattr("odp.products.downloads.read_downloads", lambda: known)
    monkeypatch.setenv("ODP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("ODP_DATA", raising=False)
    threading.Thread(target=served.serve_forever, args=[0.01], daemon=True).start()
    yield served
    served.shutdown()
    served.server_close()


def test_an_arcs_files_are_fetched_once_and_then_found(odp, arc_file, server):
    arc = arc_file({"cases.other": {"kernels": ["../elsewhere/a.tpc"]}})
    assert "odp fetch" in odp("check", arc).err
    assert odp("fetch", arc).code == odp("check", arc).code == odp("fetch", arc).code == 0
    assert server.asked == ["/a.tpc"]
    (download_folder() / "a.tpc").write_bytes(b"damaged")
    assert odp("fetch", arc).code == 0
    assert (download_folder() / "a.tpc").read_bytes() == FILES["a.tpc"]


def test_all_are_fetched_from_a_mirror(odp, server):
    assert odp("fetch", "--all", "--mirror", f"{server.url}/mirror/").code == odp("fetch", "--all").code == 0
    assert server.asked == ["/mirror/a.tpc", "/mirror/b.tpc"]


@pytest.mark.parametrize(("content", "cause"), [(b"something else", "wrong checksum"), (None, "HTTP 404")])
def test_a_bad_download_is_not_kept(odp, server, content, cause):
    server.files["b.tpc"] = content
    outcome = odp("fetch", "--all")
    assert (outcome.code, cause in outcome.err) == (2, True)
    assert [path.name for path in download_folder().iterdir()] == ["a.tpc"]


def test_a_busy_server_and_a_dropped_download_are_tried_again(odp, server):
    server.faults = [(503, b""), (200, FILES["a.tpc"][:5]), (200, FILES["b.tpc"])]
    assert odp("fetch", "--all").code == 0
    assert server.asked == ["/a.tpc"] * 4 + ["/b.tpc"]
    assert {path.name: path.read_bytes() for path in download_folder().iterdir()} == FILES


def test_a_cache_that_cannot_be_written_is_named(odp, server, tmp_path):
    (tmp_path / "cache").write_text("a file")
    outcome = odp("fetch", "--all")
    assert outcome.code == 2 and "ODP_CACHE" in outcome.err


def test_a_file_that_is_not_public_is_named(odp, arc_file, server):
    outcome = odp("fetch", arc_file({"kernels": ["mine.tpc", "b.tpc"]}))
    assert (outcome.code, server.asked) == (2, ["/b.tpc"])
    assert "mine.tpc" in outcome.err


def test_the_listed_checksums_are_those_of_the_real_files(outside):
    for name, download in read_downloads().items():
        assert hashlib.sha256(outside(name).read_bytes()).hexdigest() == download.sha256, name
