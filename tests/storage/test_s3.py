"""Against an S3 server on loopback, with made-up credentials."""

import json
import time

import boto3
import pandas as pd
import pytest
import s3fs
from moto.server import ThreadedMotoServer

import streamhaar as sh
from streamhaar_storage.location import Location, without_credentials
from tests.helpers import cli

KEY, SECRET = "MADEUPKEYID", "made/up+secret"


@pytest.fixture(scope="module")
def bucket():
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        patch.setenv("AWS_ACCESS_KEY_ID", KEY)
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("NO_PROXY", "127.0.0.1")
        patch.setenv("no_proxy", "127.0.0.1")
        patch.delenv("AWS_PROFILE", raising=False)
        s3fs.S3FileSystem.clear_instance_cache()
        boto3.client("s3", endpoint_url=endpoint).create_bucket(Bucket="lab")
        yield s3fs.S3FileSystem(endpoint_url=endpoint, use_listings_cache=False)
    server.stop()


def test_from_files_to_an_export_all_in_the_bucket(bucket):
    for name, value in (("a", -0.5), ("b", -0.25)):
        bucket.pipe(f"lab/in/{name}.csv", f"chrom,pos,log2\n1,5,{value}\n1,9,{value}\n".encode())
    cli("import", "s3://lab/in/a.csv", "-o", "s3://lab/c.zarr")
    cli("segment", "s3://lab/c.zarr", "-o", "s3://lab/r.zarr")
    cli("import", "s3://lab/in/b.csv", "-o", "s3://lab/c.zarr", "--append")
    assert "1 of 2 samples were already done" in cli(
        "segment", "s3://lab/c.zarr", "-o", "s3://lab/r.zarr"
    )
    cli("export", "s3://lab/r.zarr", "-o", "s3://lab/out.seg")
    assert bucket.cat("lab/out.seg").endswith(
        b"a\t1\t5\t9\t2\t-0.500000\nb\t1\t5\t9\t2\t-0.250000\n"
    )

    assert "no streamhaar store" in cli("simulate", "s3://lab/in", "--force", status=2)
    bucket.rm("lab/c.zarr/log2/c/0/0")
    said = cli("segment", "s3://lab/c.zarr", "-o", "s3://lab/r.zarr", "--force", status=2)
    assert "s3://lab/c.zarr/log2/c/0/0: this chunk is missing" in said


def test_worker_processes_use_the_bucket_themselves(bucket):
    cli("simulate", "s3://lab/big.zarr", "--samples", 3, "--probes", 30_000)
    cli(
        "segment",
        "s3://lab/big.zarr",
        "-o",
        "s3://lab/big-r.zarr",
        "--scheduler",
        "processes",
        "--workers",
        1,
    )
    expected = sh.segment(sh.simulate(3, 30_000)).segments()
    pd.testing.assert_frame_equal(sh.open_result("s3://lab/big-r.zarr").segments(), expected)


def test_credentials_reach_no_result_and_no_message(bucket):
    cli("simulate", "s3://lab/own.zarr", "--samples", 1, "--probes", 500)
    options = {"storage_options": {"key": KEY, "secret": SECRET}}
    sh.segment(sh.open_cohort("s3://lab/own.zarr", **options)).save(
        "s3://lab/own-r.zarr", **options
    )
    stored = b"".join(map(bucket.cat, bucket.find("lab/own-r.zarr"))).decode("latin-1")
    said = cli("info", f"s3://{KEY}:{SECRET}@lab/own.zarr", status=2)
    assert "s3://lab/own.zarr" in stored
    assert "s3://lab/own.zarr" in said
    assert not any(secret in text for secret in (KEY, SECRET) for text in (stored, said))


def test_another_machines_lease_is_respected_until_it_lapses(bucket):
    command = ("simulate", "s3://lab/shared.zarr", "--samples", 1, "--probes", 500)
    for age, status in ((0, 2), (1000, 0)):
        lease = {"holder": "elsewhere", "time": time.time() - age}
        bucket.pipe("lab/shared.zarr/_streamhaar/lease", json.dumps(lease).encode())
        assert ("another run" in cli(*command, status=status)) == bool(status)


def test_urls_are_shown_bare():
    assert (
        without_credentials("at https://me:p@ss@127.0.0.1/c.zarr?sig=abc now")
        == "at https://127.0.0.1/c.zarr now"
    )
    assert Location("https://token@127.0.0.1/c.zarr").place == "https://127.0.0.1/c.zarr"
