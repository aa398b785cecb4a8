import os
import socket
import tempfile
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import SMALL

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

_cache = tempfile.TemporaryDirectory()
os.environ |= {
    "EMGNET_CACHE": _cache.name,
    "WANDB_MODE": "offline",
    "WANDB_ERROR_REPORTING": "false",
    "RAY_USAGE_STATS_ENABLED": "0",
}
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """No test may reach a real download address, even by mistake."""
    resolve = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host not in ("127.0.0.1", "localhost", "::1", None):
            pytest.fail(f"tried to reach {host}")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setenv("NO_PROXY", "*")


@pytest.fixture(scope="session")
def real():
    """real("fingers") is that data set's folder, or the test is skipped."""

    def folder(name):
        path = Path(os.environ.get("EMGNET_DATA", "data"), name).resolve()
        if not path.exists():
            pytest.skip(f"needs the real recordings in $EMGNET_DATA/{name}")
        return path

    return folder


@pytest.fixture
def server(monkeypatch):
    """Serves `files[path]`, in ranges if `resumes`.

    A path in `cut` loses its connection halfway, and `busy[path]` counts answers of 503 to give.
    """
    monkeypatch.setattr("emgnet.data.sets.download._RETRY_PAUSES_S", (0, 0, 0))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.asked.append(self.path)
            httpd.busy[self.path] -= 1
            if self.path not in httpd.files or httpd.busy[self.path] >= 0:
                self.send_error(503 if self.path in httpd.files else 404)
                return
            body, start = httpd.files[self.path], 0
            tag = f'"{hash(body)}"'
            if httpd.resumes and self.headers.get("If-Range") == tag:
                start = int(self.headers["Range"][6:-1])
            self.send_response(206 if start else 200)
            if httpd.resumes:
                self.send_header("Accept-Ranges", "bytes")
                self.send_header("ETag", tag)
                self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
            self.send_header("Content-Length", str(len(body) - start))
            self.end_headers()
            httpd.starts.append(start)
            self.wfile.write(body[start : len(body) // 2 if self.path in httpd.cut else None])

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.files, httpd.cut, httpd.asked = {}, set(), []
        httpd.resumes, httpd.busy, httpd.starts = False, Counter(), []
        httpd.url = f"http://127.0.0.1:{httpd.server_port}"
        threading.Thread(target=httpd.serve_forever, args=(0.02,), daemon=True).start()
        yield httpd
        httpd.shutdown()


@pytest.fixture
def refused(capsys, tmp_path, monkeypatch):
    """Run a command that must fail with one line, and return that line."""

    def run(main, *arguments):
        monkeypatch.chdir(tmp_path)
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        lines = capsys.readouterr().err.splitlines()
        assert exit_.value.code == 1
        assert len(lines) == 1 and lines[0].startswith("error: "), lines
        return lines[0]

    return run


@pytest.fixture
def no_figures(monkeypatch):
    """Reports are written without their figures, which take longer than a small training."""
    nothing = {"address": "", "width": 0, "least": 0}
    monkeypatch.setattr("emgnet.reporting.page._embed", lambda *_: nothing)


@pytest.fixture(scope="session")
def hht_run(tmp_path_factory):
    from tests.helpers import train

    folder = tmp_path_factory.mktemp("hht") / "run"
    train(folder, "+experiment=hht_dnn", *SMALL)
    return folder


@pytest.fixture(scope="session")
def band_decoder():
    from tests.helpers import Band

    return Band().decoder()
