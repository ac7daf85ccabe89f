"""Locations and object-store sources, on disk and on the emulators of S3 and Azure."""

import pickle
import socket
import traceback
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.errors import EmptyInputError, UnavailableError
from friedman_ops.storage import Location
from tests.azure_server import azure, azure_endpoint  # noqa: F401
from tests.s3_server import SECRET, gate_before, s3, s3_endpoint  # noqa: F401
from tests.sources.clean import CLEAN, assert_same, run, write_lake


@pytest.fixture
def bucket(s3):  # noqa: F811
    pytest.importorskip("obstore")
    return s3


@pytest.fixture(params=["local", "s3", pytest.param("azure", marks=pytest.mark.slow)])
def folder(request, tmp_path):
    if request.param == "local":
        return Location(tmp_path) / "folder"
    if request.param == "azure":
        container = request.getfixturevalue("azure")
        return Location(f"az://{container.container}/folder", container.storage_options)
    bucket = request.getfixturevalue("bucket")
    return Location(f"{bucket.url}/folder/", bucket.storage_options)


def upload(root, bucket, name="lake"):
    for file in root.rglob("*"):
        key = (
            f"{name}/{file.relative_to(root)}" + "/" * file.is_dir()
        )  # with folder markers, as consoles make
        bucket.client.put_object(
            Bucket=bucket.bucket, Key=key, Body=b"" if file.is_dir() else file.read_bytes()
        )
    bucket.client.put_object(Bucket=bucket.bucket, Key=f"{name}/", Body=b"")
    return f"{bucket.url}/{name}"


def test_write_list_read_delete(folder):
    assert folder.list() == []
    file = folder / "a b=%2F/[x]*é.bin"
    file.write_bytes(b"one")
    (folder.parent / "folder2/other").write_bytes(b"")
    (entry,) = folder.list()
    assert (entry.path, entry.name, entry.size) == (str(file), "a b=%2F/[x]*é.bin", 3)
    file.write_bytes(b"other")
    assert folder.list()[0].version != entry.version
    assert pickle.loads(pickle.dumps(file)).read_bytes() == b"other"
    file.delete()
    file.delete()
    with pytest.raises(FileNotFoundError):
        file.read_bytes()


def test_create_never_replaces(folder):
    (folder / "lock").create_bytes(b"first")
    with pytest.raises(FileExistsError):
        (folder / "lock").create_bytes(b"second")
    assert (folder / "lock").read_bytes() == b"first"


def test_one_of_many_creators_wins(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        tries = [pool.submit(Location(tmp_path / "lock").create_bytes, bytes([i]) * 999) for i in range(16)]
    (winner,) = [i for i, attempt in enumerate(tries) if attempt.exception() is None]
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [bytes([winner]) * 999]


@pytest.mark.parametrize("suffix", ["", "/", "/*/*/*.parquet", "/**/*.parquet", "/site=*"])
def test_a_lake_on_s3(tmp_path, bucket, suffix):
    write_lake(tmp_path, "site", "day", frame=CLEAN.with_columns(pl.col("site").replace("south", "a%2Fb c")))
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "site=north/day=2026-01-09").mkdir()
    result = run(
        upload(tmp_path, bucket) + suffix, storage_options=bucket.storage_options | {"max_retries": 1}
    )
    assert_same(result, CLEAN.with_columns(pl.col("site").replace("south", "a/b c")))


def test_odd_object_names_and_a_lake_on_two_stores(tmp_path, bucket):
    frame = CLEAN.with_columns(pl.col("site").replace({"north": "a#?", "south": "a[1]*+\xe9"}))
    url = upload(write_lake(tmp_path / "remote", "site", frame=frame), bucket)
    local = write_lake(tmp_path / "local", "site")
    assert_same(run([url, local], storage_options=bucket.storage_options), pl.concat([frame, CLEAN]))


def test_credentials_from_the_environment(tmp_path, bucket):
    assert_same(run(upload(write_lake(tmp_path, "site"), bucket)))


def test_text_on_s3(tmp_path, bucket):
    CLEAN.write_csv(tmp_path / "data.csv")
    assert_same(run(f"{upload(tmp_path, bucket)}/data.csv", storage_options=bucket.storage_options))


def test_delta_on_s3(tmp_path, bucket):
    deltalake = pytest.importorskip("deltalake")
    for mode in ("error", "overwrite"):
        deltalake.write_deltalake(tmp_path, CLEAN, partition_by=["site"], mode=mode)
    assert_same(run(upload(tmp_path, bucket), storage_options=bucket.storage_options))


def test_bad_objects(tmp_path, bucket):
    (write_lake(tmp_path, "site") / "site=north/000001_0").touch()
    url = upload(tmp_path, bucket)
    with pytest.raises(fo.DataError, match=r"s3://.*000001_0.*0 bytes"):
        run(url, storage_options=bucket.storage_options)
    with pytest.raises(EmptyInputError):
        run(f"{url}/site=east", storage_options=bucket.storage_options)
    with pytest.raises(fo.OptionError, match="NoSuchBucket"):
        run(f"{bucket.url}-typo/lake", storage_options=bucket.storage_options)
    with pytest.raises(fo.OptionError, match="aws_regoin"):
        run(url, storage_options=bucket.storage_options | {"aws_regoin": "x"})


def test_an_outage_is_retryable_and_shows_no_secret(bucket):
    with socket.socket() as closed:  # bound but not listening, so it refuses and nothing else can have it
        closed.bind(("127.0.0.1", 0))
        endpoint = f"http://127.0.0.1:{closed.getsockname()[1]}"
        options = bucket.storage_options | {"aws_endpoint_url": endpoint, "max_retries": 0}
        with pytest.raises(UnavailableError, match="cannot be reached") as caught:
            run(f"{bucket.url}/lake", storage_options=options)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("suffix", ["", "/*/*.parquet", "/site=*"])
@pytest.mark.parametrize("name", ["lake", "data"])  # beside data/, Iceberg has a folder to look for
def test_a_role_that_is_limited_to_the_lake(tmp_path, bucket, name, suffix):
    url = upload(write_lake(tmp_path, "site"), bucket, name)
    with gate_before(bucket) as gate:
        gate.prefix = f"{name}/"
        options = bucket.storage_options | {"aws_endpoint_url": gate.endpoint}
        assert_same(run(url + suffix, storage_options=options))
        with pytest.raises(FileNotFoundError):
            Location(f"{url}/absent", options).read_bytes()
        with pytest.raises(fo.OptionError, match="AccessDenied"):
            run(f"{bucket.url}/other", storage_options=options)


def test_a_slow_request_is_repeated_and_an_expired_token_is_an_outage(bucket):
    with gate_before(bucket) as gate:
        file = Location(f"{bucket.url}/file", bucket.storage_options | {"aws_endpoint_url": gate.endpoint})
        gate.faults += ["RequestTimeout"] * 2
        file.create_bytes(b"kept")
        assert (gate.faults, file.read_bytes()) == ([], b"kept")
        for request in (file.stat, file.read_bytes, file.list):
            gate.faults[:] = ["ExpiredToken"] * 9
            with pytest.raises(UnavailableError, match="ExpiredToken"):
                request()
        gate.faults[:] = ["InvalidToken"] * 9
        with pytest.raises(fo.OptionError, match="InvalidToken"):
            file.stat()


@pytest.mark.slow
@pytest.mark.parametrize("root", ["az://{}", "wasbs://{}"])
def test_a_lake_on_azure(tmp_path, azure, root):  # noqa: F811
    for file in write_lake(tmp_path, "site").rglob("*.parquet"):
        azure.client.upload_blob(f"lake/{file.relative_to(tmp_path)}", file.read_bytes())
    url = f"{root.format(azure.container)}/lake"
    assert_same(run(url, storage_options=azure.storage_options))
    with pytest.raises(fo.OptionError, match="refused"):
        run(url, storage_options=azure.storage_options | {"azure_storage_account_key": "d3Jvbmc="})


def test_hosts_in_azure_urls():
    hadoop = Location("wasbs://lake@account.blob.core.windows.net/rows")
    assert str(hadoop) == "abfss://lake@account.dfs.core.windows.net/rows"
    with pytest.raises(fo.OptionError, match="azure_storage_endpoint"):
        Location("wasbs://lake@account.blob.example/rows")
