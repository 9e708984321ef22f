import socket
import uuid
from datetime import date

import boto3
import pytest
from moto.server import ThreadedMotoServer

from bope_batch.errors import BopeError, InputError
from bope_batch.quotes.settings import Snapshots, Source
from bope_batch.quotes.snapshots.archive import data_docs_key, load_snapshot, take_snapshot
from bope_batch.quotes.snapshots.store import night_folder, open_store, prune
from bope_batch.quotes.window import Window
from tests.quotes.warehouses import NIGHT, NOON, outcomes, warehouse


@pytest.fixture(scope="module")
def s3():
    """A client of an S3 server on loopback, to which the environment sends the store too."""
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "testing")
        for name in ("AWS_REGION", "AWS_DEFAULT_REGION"):
            patch.setenv(name, "us-east-1")
        for name in ("AWS_PROFILE", "AWS_ENDPOINT_URL_S3"):
            patch.delenv(name, raising=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        yield boto3.client("s3", endpoint_url=endpoint)
        server.stop()


@pytest.fixture
def bucket(s3):
    s3.create_bucket(Bucket=(name := uuid.uuid4().hex))
    return name


@pytest.fixture(params=["folder", "s3"])
def store(request, tmp_path):
    location = (
        "kept" if request.param == "folder" else f"s3://{request.getfixturevalue('bucket')}/a"
    )
    return open_store(Snapshots(store=location), tmp_path)


@pytest.mark.slow
def test_an_s3_that_does_not_answer_is_waited_for_as_set_and_then_named(s3, monkeypatch, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
        usual = open_store(Snapshots(store="s3://quotes"), tmp_path)
        assert usual.filesystem.__reduce__()[1][0]["request_timeout"] >= 60
        with pytest.raises(BopeError, match=r"did not answer in time.*timeout_seconds"):
            open_store(Snapshots(store="s3://quotes", timeout_seconds=1), tmp_path).read("a")


def test_bytes_are_kept_replaced_listed_and_deleted(store):
    assert (store.read("x/one"), store.keys("x")) == (None, [])
    store.delete("x")
    for key, data in [("x/one", b"old"), ("x/one", b"1"), ("x/y/two.gz", b"2"), ("xx/three", b"")]:
        store.write(key, data)
    assert {key: store.read(key) for key in store.keys("x")} == {"x/one": b"1", "x/y/two.gz": b"2"}
    store.delete("x")
    assert store.keys("") == ["xx/three"]


def test_pruning_removes_old_nights_and_nothing_else(store):
    nights = [date(2025, 3, day) for day in (1, 2, 3)]
    keys = [f"{night_folder(night)}/snapshots/a" for night in nights]
    others = ["2020-01-01/mine", "nights/notes/mine"]
    for key in keys + others:
        store.write(key, b"")
    assert prune(store, before=nights[2]) == nights[:2]
    assert store.keys("") == sorted([keys[2], *others])


def test_a_snapshot_goes_to_s3_and_comes_back(s3, bucket, sqlite_url, tmp_path):
    engine = warehouse(sqlite_url, [(1, NOON, 10), (2, NOON, 12)], [(1, NOON)])
    store = open_store(Snapshots(store=f"s3://{bucket}/pricing/"), tmp_path)
    window = Window.for_night(NIGHT, Source())
    snapshot_id = take_snapshot(engine, Source(), window, store, run_id="a").snapshot_id
    assert outcomes(load_snapshot(store, snapshot_id)) == {"1": True, "2": False}
    key = f"pricing/nights/{NIGHT}/snapshots/{snapshot_id}/quotes.parquet"
    assert s3.get_object(Bucket=bucket, Key=key)["Body"].read(4) == b"PAR1"
    page = s3.head_object(Bucket=bucket, Key=f"pricing/{data_docs_key(window, 'a')}")
    assert page["ContentType"] == "text/html"


def test_a_missing_bucket_is_named(s3, tmp_path):
    store = open_store(Snapshots(store="s3://absent"), tmp_path)
    with pytest.raises(BopeError, match=r"s3://absent/key.*bucket exists"):
        store.write("key", b"")
    with pytest.raises(BopeError, match="no such bucket"):
        store.folders("nights")


@pytest.mark.parametrize("address", ["s3://key:hunter2@bucket", "gs://bucket", "s3://"])
def test_other_addresses_are_refused_without_being_repeated(address, tmp_path):
    with pytest.raises(InputError, match="must be a folder or s3://") as refusal:
        open_store(Snapshots(store=address), tmp_path)
    assert "hunter2" not in str(refusal.value)


def test_the_address_may_come_from_the_environment(tmp_path, monkeypatch):
    settings = Snapshots(store="${BOPE_KEPT}/a")
    with pytest.raises(InputError, match="BOPE_KEPT, which is not set"):
        open_store(settings, tmp_path)
    monkeypatch.setenv("BOPE_KEPT", "here")
    assert open_store(settings, tmp_path).address() == str(tmp_path / "here" / "a")
