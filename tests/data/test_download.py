"""Every request here goes to a server on loopback that the test starts."""

import email.utils
import http.server
import io
import os
import threading
import time
import zipfile

import pytest

import jaxts
from jaxts.cli import main

TABLE = b"observation_date,DGS10\n2020-01-31,1.51\n2020-02-28,1.13\n"


class Publisher(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        status, body, promised, *headers = self.server.replies.pop(0)
        if status is None:
            time.sleep(0.5)
            return
        self.send_response(status)
        if promised is not None:
            self.send_header("Content-Length", str(promised))
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def whole(body, status=200):
    return status, body, len(body)


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXTS_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "*")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Publisher) as server:
        server.paths, server.replies, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("source", "name", "path"),
    [
        ("us-zero", "feds200628-excerpt.csv", "feds200628.csv"),
        ("tips", "../tips_monthly.csv", "feds200805.csv"),
        ("spf", "spf/mean_tbill_level.xlsx", "meanlevel.xlsx"),
        ("fred:dtb3", "DTB3.csv", "id=DTB3"),
        ("ecb", "ecb_data_portal_aaa_spot.xlsx", "SR_10Y"),
    ],
)
def test_each_source_arrives_whole_and_is_then_cached(server, reference, tmp_path, source, name, path):
    content = (reference / "downloads" / name).read_bytes()
    server.replies = [whole(content)]
    with pytest.raises(SystemExit) as stop:
        main(["download", source, "--mirror", server.url, "--out", str(tmp_path / "copy")])
    assert not stop.value.code and (tmp_path / "copy").read_bytes() == content
    assert jaxts.download(source, mirror=server.url).read_bytes() == content
    assert len(server.paths) == 1 and path in server.paths[0]


def test_the_ecbs_long_layout_reads(server):
    rows = [
        f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_{m},B,U2,EUR,4F,G_N_A,SV_C_YM,SR_{m},2020-01-31,{y}"
        for m, y in (("10Y", -0.4), ("3M", -0.6))
    ]
    header = "KEY,FREQ,REF_AREA,CURRENCY,PROVIDER_FM,INSTRUMENT_FM,PROVIDER_FM_ID,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE"
    server.replies = [whole("\n".join([header, *rows]).encode())]
    assert jaxts.read_yields(jaxts.download("ecb", mirror=server.url)).yields.tolist() == [[-0.6, -0.4]]


@pytest.mark.parametrize(
    ("reply", "message", "tries"),
    [
        (whole(b"busy", 503), "503", 2),
        (whole(b"gone", 404), "404 Not Found. It knows no such series", 1),
        (whole(b"<html>Down for maintenance</html>"), "web page", 1),
        ((200, TABLE[:39], len(TABLE)), "IncompleteRead", 2),
        ((200, TABLE[:-2], None), "cut off", 1),
        ((None, b"", None), "timed out", 2),
    ],
)
def test_a_failure_is_named_retried_within_bounds_and_never_cached(server, tmp_path, reply, message, tries):
    server.replies = [reply] * 3
    with pytest.raises(jaxts.InputError, match=message):
        jaxts.download("fred:DGS10", mirror=server.url, retries=1, timeout=0.3 if reply[0] is None else 20)
    assert len(server.paths) == tries and not list((tmp_path / "downloads").iterdir())


def test_a_retry_succeeds_and_an_old_copy_outlives_a_failure(server):
    server.replies = [whole(b"", 500), whole(TABLE), whole(b"<html>")]
    path = jaxts.download("fred:DGS10", mirror=server.url)
    os.utime(path, (0, 0))
    with pytest.warns(UserWarning, match="Using the copy"):
        assert jaxts.download("fred:DGS10", mirror=server.url, retries=0).read_bytes() == TABLE


@pytest.mark.parametrize("form", [str, lambda seconds: email.utils.formatdate(time.time() + seconds, usegmt=True)])
def test_a_pause_that_the_server_asks_for_is_kept_up_to_two_minutes(server, monkeypatch, form):
    pauses = []
    monkeypatch.setattr("jaxts.data.downloads.time.sleep", pauses.append)
    server.replies = [(*whole(b"", 429), ("Retry-After", form(30))), whole(TABLE)]
    assert jaxts.download("fred:DGS10", mirror=server.url).read_bytes() == TABLE and 20 < max(pauses) <= 30
    server.replies = [(*whole(b"", 503), ("Retry-After", form(3600))), whole(TABLE)]
    assert jaxts.download("fred:DGS2", mirror=server.url).read_bytes() == TABLE and max(pauses) == 120


def test_a_redirect_is_followed_even_with_no_retries(server):
    server.replies = [(*whole(b"", 302), ("Location", "/moved.csv")), whole(TABLE)]
    assert jaxts.download("fred:DGS10", mirror=server.url, retries=0).read_bytes() == TABLE
    assert server.paths[1] == "/moved.csv"


def test_the_systems_proxy_is_used(server, monkeypatch):
    """The server is both the mirror and the proxy. A proxy is asked for the whole address."""
    monkeypatch.setenv("no_proxy", "example.invalid")
    monkeypatch.setenv("http_proxy", server.url.replace("//", "//user:pass%40word@"))
    server.replies = [whole(TABLE)]
    assert jaxts.download("fred:DGS10", mirror=server.url).read_bytes() == TABLE
    assert server.paths[0].startswith(f"{server.url}/graph")


def test_freds_archive_of_mixed_frequencies_reads(server):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("README.txt", "Two frequencies.")
        archive.writestr("daily.csv", TABLE)
        archive.writestr("monthly.csv", "observation_date,GS1\n2020-01-01,1.4\n2020-02-01,1\n")
    server.replies = [whole(buffer.getvalue())]
    panel = jaxts.read_yields(jaxts.download("fred:DGS10,GS1", mirror=server.url), quote="zero", frequency="monthly")
    assert panel.yields.tolist() == [[1.4, 1.51], [1, 1.13]]
