import os
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from django.core.files.storage import storages
from hypothesis import given
from hypothesis import strategies as st

from config.settings.storage import bucket_storage
from core import storage
from core.errors import Refusal
from sandbox.http import LoopbackServer, Response

ABC = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"


@pytest.fixture(scope="module")
def moto_url():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


def use_bucket(settings, endpoint, name):
    bucket = bucket_storage(bucket=name, endpoint=endpoint, region="", key_id="id", secret="secret", prefix="books/")
    settings.STORAGES = {**settings.STORAGES, "default": bucket}


@pytest.fixture
def bucket(settings, moto_url):
    name = uuid.uuid4().hex
    requests.put(f"{moto_url}/{name}", timeout=30).raise_for_status()
    use_bucket(settings, moto_url, name)
    return storages["default"].bucket


@pytest.fixture(params=["disk", "bucket"])
def anywhere(request):
    if request.param == "bucket":
        request.getfixturevalue("bucket")


def test_a_file_is_written_once(anywhere):
    assert not storage.exists("1001/a.pdf")
    with pytest.raises(storage.FileMissing):
        storage.read("1001/a.pdf")
    for _ in range(2):
        assert storage.put_once("1001/a.pdf", b"abc") == storage.StoredFile("1001/a.pdf", ABC)
    with pytest.raises(storage.NameTaken):
        storage.put_once("1001/a.pdf", b"other")
    assert storage.exists("1001/a.pdf")
    assert storage.read("1001/a.pdf", ABC) == b"abc"
    assert storage.check().startswith("Files are kept in")


def test_a_changed_file_is_noticed(tmp_path):
    storage.put_once("a.pdf", b"abc")
    (tmp_path / "files/a.pdf").write_bytes(b"abd")
    with pytest.raises(storage.FileDamaged):
        storage.read("a.pdf", ABC)


def test_of_racing_writers_one_wins_whole(tmp_path):
    def write(number):
        try:
            return storage.put_once("a.pdf", bytes([number]) * 500_000)
        except storage.NameTaken:
            return None

    with ThreadPoolExecutor(6) as pool:
        (winner,) = filter(None, pool.map(write, range(6)))
    assert len(storage.read("a.pdf", winner.sha256)) == 500_000
    assert os.listdir(tmp_path / "files") == ["a.pdf"]


def test_a_full_disk_leaves_nothing_behind(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        storage.put_once("a.pdf", b"abc")
    assert os.listdir(tmp_path / "files") == []


def test_an_upload_is_one_that_r2_takes(bucket):
    sent = []
    bucket.meta.client.meta.events.register("before-send.s3.PutObject", lambda request, **_: sent.append(request))
    storage.put_once("1001/a.pdf", b"abc")
    headers = sent[0].headers
    assert (headers["If-None-Match"], headers["Content-Type"]) == (b"*", b"application/pdf")
    assert headers["Authorization"].startswith(b"AWS4-HMAC-SHA256")
    assert b"/auto/s3/" in headers["Authorization"]
    assert not [name for name in headers if "checksum" in name.lower() or "acl" in name.lower()]
    assert [item.key for item in bucket.objects.all()] == ["books/1001/a.pdf"]


def test_a_bucket_locks_409_means_stored_only_if_the_object_is_there(settings):
    def locked(request):
        if request.method == "PUT":
            return Response(409, b"<Error><Code>ObjectLockedByBucketPolicy</Code></Error>")
        if not request.path.endswith("/a.pdf"):
            return Response(404)
        return Response(200, b"abc" if request.method == "GET" else b"")

    server = LoopbackServer(locked)
    try:
        use_bucket(settings, server.url, "locked")
        assert storage.put_once("a.pdf", b"abc").sha256 == ABC
        with pytest.raises(storage.NameTaken):
            storage.put_once("a.pdf", b"other")
        with pytest.raises(Exception, match="ObjectLockedByBucketPolicy"):
            storage.put_once("b.pdf", b"abc")
    finally:
        server.stop()


def test_the_check_names_a_missing_bucket(settings, moto_url):
    use_bucket(settings, moto_url, "absent")
    with pytest.raises(Refusal, match=r"bucket absent.*NoSuchBucket"):
        storage.check()


@pytest.mark.parametrize("name", ["", "/a", "a/../b", "a//b", "a\\b", "a\0", "x" * 256])
def test_a_malformed_name_is_refused(name):
    with pytest.raises(Refusal, match="cannot be the name"):
        storage.put_once(name, b"abc")


def test_ordinary_ids_keep_their_name_and_lookalikes_differ():
    assert [storage.safe_segment(text) for text in ("1001", "acme-EU_2.0")] == ["1001", "acme-EU_2.0"]
    odd = [
        "a/b",
        "a b",
        "a\\b",
        "ab",
        "a-b",
        "..",
        ".",
        "",
        "株",
        "式",
        "x" * 300,
        "x" * 301,
        storage.safe_segment("a/b"),
    ]
    assert len({storage.safe_segment(text) for text in odd}) == len(odd)


@given(st.text())
def test_any_text_gives_one_plain_segment(text):
    segment = storage.safe_segment(text)
    assert segment.isascii()
    assert 0 < len(segment) <= 80
    assert not segment.startswith(".")
    assert not set(segment) & set("/\\ \0\n:")
