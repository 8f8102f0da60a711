"""Data sets. Downloads come only from a server that the test starts on the loopback address."""

import dataclasses
import functools
import hashlib
import http.server
import threading

import pytest

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data import datasets

CONTENT = b"Date,Ae_aegypti\n2010-W01,12\n2010-W02,0\n"


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """An empty site that stands in for the publisher, and an empty cache."""
    requests = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *details):
            requests.append(self.path)

        def log_error(self, *details):
            pass

    (tmp_path / "site").mkdir()
    handler = functools.partial(Handler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{running.server_port}/")
        monkeypatch.setattr(datasets, "_cache_folder", lambda: tmp_path / "cache")
        running.requests = requests
        yield running
        running.shutdown()


@pytest.fixture
def made_up(monkeypatch):
    source = dataclasses.replace(
        datasets._SOURCES["key-west"], address="k.csv", sha256=hashlib.sha256(CONTENT).hexdigest()
    )
    monkeypatch.setitem(datasets._SOURCES, "key-west", source)
    monkeypatch.delenv("MOSQUITOJAX_DATA", raising=False)


def test_a_download_is_made_once_and_credited(made_up, server, tmp_path):
    (tmp_path / "site/k.csv").write_bytes(CONTENT)
    assert datasets.load("key-west").tolist() == [12, 0]
    again = datasets.load("key-west", missing=0)
    assert again.count() == 1
    assert "CC BY 4.0" in again.attrs["credit"] and again.attrs["reading"]
    assert server.requests == ["/k.csv"]


def test_a_changed_download_is_discarded(made_up, tmp_path):
    (tmp_path / "site/k.csv").write_bytes(CONTENT + b"2010-W03,5\n")
    with pytest.raises(MosquitoJaxError, match="hash is not the published one"):
        datasets.load("key-west")
    assert not list((tmp_path / "cache").iterdir())


def test_a_failed_download_says_which_file_to_put_where(made_up, tmp_path):
    with pytest.raises(MosquitoJaxError, match=r"k\.csv.*week_counts\.csv.*MOSQUITOJAX_DATA"):
        datasets.load("key-west")
    (tmp_path / "cache/keywest_week_counts.csv").write_bytes(CONTENT)
    assert datasets.load("key-west").sum() == 12


def test_a_local_copy_comes_first_and_is_checked(made_up, server, tmp_path, monkeypatch):
    monkeypatch.setenv("MOSQUITOJAX_DATA", str(tmp_path))
    (tmp_path / "keywest_week_counts.csv").write_bytes(CONTENT)
    assert datasets.load("key-west").sum() == 12
    (tmp_path / "keywest_week_counts.csv").write_bytes(CONTENT + b"\n")
    with pytest.raises(MosquitoJaxError, match="not the published file"):
        datasets.load("key-west")
    assert not server.requests


def test_the_published_sets(data_dir):
    sets = {name: datasets.load(name) for name in datasets.names()}
    assert all(data.attrs["credit"] for data in sets.values())
    assert [sets[name].sum() for name in ("san-juan", "iquitos", "key-west")] == [
        46454,
        5115,
        19962,
    ]
    assert sets["san-juan-weather"]["PRCP"].sum() == pytest.approx(84587.6)


def test_an_unknown_name():
    with pytest.raises(MosquitoJaxError, match="Did you mean 'san-juan'"):
        datasets.load("san_juan")
