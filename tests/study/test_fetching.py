import gzip
import hashlib
import io
import json
import tarfile
import threading
import warnings
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from fracpipe import FracpipeError, FracpipeWarning
from fracpipe.study.addresses import public
from fracpipe.study.config.model import Download, Source
from fracpipe.study.stages.fetching import fetch
from fracpipe.study.storage.layout import Layout
from tests.study.harness import wait_until

pytestmark = pytest.mark.filterwarnings("ignore:.*came over plain HTTP")

EDGES = gzip.compress(b"1 2\n2 3\n3 1\n" * 50)
DIGEST = hashlib.sha256(EDGES).hexdigest()


class Scripted(BaseHTTPRequestHandler):
    """Answers each request in the next manner on the server's script, and after those properly."""

    def do_GET(self):
        self.server.paths.append(self.path)
        body = self.server.body
        match self.server.script.pop(0) if self.server.script else "whole":
            case "whole":
                self.answer(200, body, {"Content-Length": len(body)})
            case "encoded":
                self.answer(200, body, {"Content-Encoding": "gzip"})
            case "redirect":
                self.answer(302, b"", {"Location": "/moved?token=secret"})
            case "cut":
                self.answer(200, body[:20], {"Content-Length": len(body)})
            case "cut with no length":
                self.answer(200, body[:20], {})
            case "page":
                self.answer(200, b"<!DOCTYPE html><p>Sign in", {})
            case "stall":
                self.answer(200, body[:20], {"Content-Length": len(body)})
                self.server.closing.wait()
            case status:
                self.answer(status, b"", {})

    def answer(self, status, body, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("fracpipe.study.stages.download.time", SimpleNamespace(sleep=lambda seconds: None))
    with ThreadingHTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.script, server.paths, server.body, server.closing = [], [], EDGES, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def bring(tmp_path):
    def fetched(*, mirror=None, retries=1, timeout=30, **source):
        folder = Layout(tmp_path / "results").graph("g")
        fetch(folder, Source(**source), mirror=mirror, settings=Download(retries=retries, timeout=timeout))
        record = json.loads(folder.source.read_text())
        return (folder.input / record["file"]).read_bytes(), record

    return fetched


@pytest.mark.parametrize("manner", ["redirect", "encoded", 503, 429, "cut", "cut with no length", "page"])
def test_the_whole_file_arrives_after_a_hiccup(server, bring, manner):
    server.script = [manner]
    content, record = bring(url=f"{server.url}/my%20edges.txt.gz?raw=1")
    assert (content, record["file"], record["sha256"]) == (EDGES, "my edges.txt.gz", DIGEST)


@pytest.mark.parametrize(
    ("manner", "cause", "requests"),
    [
        (404, "404", 1),
        (500, "500", 3),
        ("cut", "cut short", 3),
        ("stall", "timed out", 3),
        ("page", "HTML", 3),
    ],
)
def test_a_failed_download_names_its_cause_and_leaves_no_file(
    server, bring, tmp_path, manner, cause, requests
):
    server.script = [manner] * 9
    with pytest.raises(FracpipeError, match=f"edges.gz.*{cause}"):
        bring(url=f"{server.url}/edges.gz", retries=2, timeout=0.3 if manner == "stall" else 30)
    # The client may give up on a request before the server has noted it.
    wait_until(lambda: len(server.paths) >= requests)
    assert len(server.paths) == requests
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_wrong_checksum_is_refused_and_not_cached(server, bring, tmp_path):
    with pytest.raises(FracpipeError, match=f"has the checksum {DIGEST}"):
        bring(url=f"{server.url}/edges.gz", sha256="0" * 64)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_the_cache_serves_a_file_until_it_is_damaged(server, bring, tmp_path):
    bring(url=f"{server.url}/edges.gz")
    bring(url=f"{server.url}/edges.gz", sha256=DIGEST.upper())
    assert len(server.paths) == 1
    [cached] = [path for path in Layout(tmp_path / "results").downloads.iterdir() if not path.suffix]
    cached.write_bytes(EDGES[:-1])
    assert bring(url=f"{server.url}/edges.gz")[0] == EDGES
    assert len(server.paths) == 2


def test_the_address_after_a_redirect_is_recorded_and_plain_http_asks_for_a_checksum(server, bring):
    server.script = ["redirect"]
    for _ in ("from the server", "from the cache"):
        with pytest.warns(FracpipeWarning, match=f"/moved came over plain HTTP.*sha256: {DIGEST}"):
            _, record = bring(url=f"{server.url}/edges.gz")
        assert (record["source"], record["downloaded_from"]) == (
            f"{server.url}/edges.gz",
            f"{server.url}/moved",
        )
    with warnings.catch_warnings(action="error"):
        bring(url=f"{server.url}/edges.gz", sha256=DIGEST)
    assert len(server.paths) == 2


@pytest.mark.parametrize(
    ("user", "end"), [("me:secret@", ""), ("", "?token=secret"), ("", ";session=secret"), ("", "#secret")]
)
def test_a_credential_is_not_recorded_and_what_it_fetched_is_private(server, bring, tmp_path, user, end):
    _, record = bring(url=server.url.replace("//", f"//{user}") + f"/edges.gz{end}")
    assert record["source"] == record["downloaded_from"] == f"{server.url}/edges.gz"
    files = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert not [path for path in files if b"secret" in files[path] or "secret" in path.name]
    assert {path.stat().st_mode & 0o077 for path in files if files[path] == EDGES} == {0}


@pytest.mark.parametrize("password", ["sec/ret", "sec?ret", "sec#ret", "sec@ret"])
def test_a_password_that_is_not_escaped_is_cut_out_whole(password):
    assert public(f"http://me:{password}@127.0.0.1:8/a.gz?b=c") == "http://127.0.0.1:8/a.gz"
    assert public("http://127.0.0.1:8/data@v2/a.gz") == "http://127.0.0.1:8/data@v2/a.gz"


def test_a_mirror_is_a_server_or_a_folder_and_the_author_is_credited(server, bring, tmp_path):
    matrix = b"%%MatrixMarket matrix coordinate pattern general\n% author: Some Laboratory\n2 2 2\n1 2\n2 1\n"
    path = tmp_path / "mirror/MM/Group/name.tar.gz"
    path.parent.mkdir(parents=True)
    with tarfile.open(path, "w:gz") as archive:
        member = tarfile.TarInfo("name/name.mtx")
        member.size = len(matrix)
        archive.addfile(member, io.BytesIO(matrix))
    server.body = path.read_bytes()
    for mirror in (server.url + "/", str(tmp_path / "mirror")):
        content, record = bring(suitesparse="Group/name", mirror=mirror)
        assert content == server.body
        assert "Some Laboratory" in record["credit"]
        assert record["source"] == "https://sparse.tamu.edu/MM/Group/name.tar.gz"
        assert str(tmp_path) not in json.dumps(record)
        assert record.get("downloaded_from") == (f"{mirror}MM/Group/name.tar.gz" if "://" in mirror else None)
    assert server.paths == ["/MM/Group/name.tar.gz"]
    with pytest.raises(FracpipeError, match="the mirror has no MM/Group/other"):
        bring(suitesparse="Group/other", mirror=str(tmp_path / "mirror"))
