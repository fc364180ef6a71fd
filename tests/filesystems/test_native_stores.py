import os
import pickle

import pytest

from reservoir_spark import ClusterError, UsageError
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems import azure, requests, s3
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.gcs import Google
from reservoir_spark.filesystems.hub import HubFiles
from reservoir_spark.filesystems.web import Web
from reservoir_spark.runtime.failures import TransportError, explain

KEYS = {"access.key": "dummy-key", "secret.key": "dummy-secret"}


def store(conf):
    return s3.S3.of("s3a://data", lambda prefix: KEYS | conf if prefix == "fs.s3a." else {})


@pytest.mark.parametrize(
    ("endpoint", "given", "region", "overridden"),
    [
        ("s3.amazonaws.com", "", None, False),
        ("https://s3.amazonaws.com", "eu-west-1", "eu-west-1", False),
        ("s3.eu-central-1.amazonaws.com", "", "eu-central-1", True),
        ("s3-us-gov-west-1.amazonaws.com", "", "us-gov-west-1", True),
        ("s3.dualstack.cn-north-1.amazonaws.com.cn", "", "cn-north-1", True),
        ("https://bucket.vpce-1a2b.s3.ap-south-1.vpce.amazonaws.com", "", "ap-south-1", True),
        ("s3.eu-central-1.example.com", "auto", "auto", True),
        ("http://127.0.0.1:9000", "", "us-east-1", True),
    ],
)
def test_the_region_is_the_one_given_or_the_endpoints_or_the_buckets_own(endpoint, given, region, overridden):
    options = dict(store({"endpoint": endpoint, "endpoint.region": given}).options)  # no client is made
    assert (options["region"], "endpoint_override" in options) == (region, overridden)


def test_a_client_leaves_the_environment_as_it_was(monkeypatch):
    from pyarrow import fs

    monkeypatch.delenv("AWS_EC2_METADATA_DISABLED")
    monkeypatch.setattr(fs, "S3FileSystem", lambda **options: os.environ["AWS_EC2_METADATA_DISABLED"])
    assert s3._client.__wrapped__(store({"endpoint": "http://127.0.0.1:9", "endpoint.region": "us-east-1"})) == "true"
    assert "AWS_EC2_METADATA_DISABLED" not in os.environ


class Faltering:
    is_final = store({}).is_final

    def __init__(self, *answers):
        self.answers = list(answers)

    def connect(self, path):
        return 3, self.read

    def read(self, offset, length):
        if isinstance(answer := self.answers.pop(0), Exception):
            raise answer
        return answer


def test_a_request_is_repeated_after_longer_and_longer_pauses(monkeypatch):
    pauses = []
    monkeypatch.setattr(requests.time, "sleep", pauses.append)
    slow = OSError("AWS Error SLOW_DOWN during GetObject operation")
    assert requests.RemoteFile(Faltering(slow, b"ab", slow, b"abc"), "f", 3, 3).read() == b"abc"
    assert 0 < pauses[0] <= pauses[1] <= pauses[2]
    with pytest.raises(TransportError, match="failed 2 times"), requests.reading("f"):
        requests.RemoteFile(Faltering(slow, slow), "f", 3, 1).read()
    with pytest.raises(InputError, match=r"ACCESS_DENIED.*--reader spark"):
        requests.RemoteFile(Faltering(OSError("AWS Error ACCESS_DENIED during GetObject")), "f", 3, 9).read()


@pytest.mark.parametrize("cause", ["S3Exception: Status Code: 503", "BlockMissingException", "Connection reset"])
def test_sparks_transport_errors_are_not_called_damage(cause):
    error = explain(Exception(f"Encountered error while reading file s3a://data/a.csv.\nCaused by: {cause}"))
    assert isinstance(error, ClusterError)
    assert "Repair" not in str(error)


ACCOUNT = "abfss://data@acct.dfs.core.windows.net"


def azure_store(store, connection):
    return azure.Azure.of(store, lambda prefix: azure.connection_settings(connection))  # no client is made


@pytest.mark.parametrize(
    ("store", "connection", "url", "data_lake"),
    [
        (ACCOUNT, "", "https://acct.blob.core.windows.net", ".dfs.core.windows.net"),
        ("abfss://data@acct", "", "https://acct.blob.core.windows.net", ".dfs.core.windows.net"),
        ("abfss://data@acct.z9.dfs.storage.azure.net", "", "https://acct.z9.blob.storage.azure.net", ".z9.dfs."),
        (
            ACCOUNT,
            "BlobEndpoint=https://acct.privatelink.blob.core.windows.net/",
            "https://acct.privatelink.blob.core.windows.net",
            ".privatelink.dfs.",
        ),
        (ACCOUNT, "blobendpoint=http://acct.example.com:81", "http://acct.example.com:81", ".example.com:81"),
        (ACCOUNT, "BlobEndpoint=http://127.0.0.1:9/acct", "http://127.0.0.1:9/acct", "127.0.0.1:9"),
        (
            ACCOUNT,
            "AccountName=acct;EndpointSuffix=core.chinacloudapi.cn",
            "https://acct.blob.core.chinacloudapi.cn",
            ".dfs.core.china",
        ),
        (
            "abfs://data@devstoreaccount1",
            "UseDevelopmentStorage=true",
            "http://127.0.0.1:10000/devstoreaccount1",
            "127.",
        ),
    ],
)
def test_azures_endpoint_is_used_as_it_is_given(store, connection, url, data_lake):
    found = azure_store(store, connection)
    assert found.as_options()["azure_storage_endpoint"] == url
    assert dict(found.options)["dfs_storage_authority"].startswith(data_lake)


@pytest.mark.parametrize(
    "connection",
    [
        "BlobEndpoint=http://www.mydomain.com",
        "BlobEndpoint=https://other.blob.core.windows.net",
        "BlobEndpoint=https://proxy.example.com/some/folder",
        "UseDevelopmentStorage=true",
    ],
)
def test_or_else_it_is_refused(connection):
    with pytest.raises(UsageError, match="cannot be used for the account 'acct'"):
        azure_store(ACCOUNT, f"{connection};SharedAccessSignature=sig=dummy-secret")


@pytest.mark.parametrize(
    "client",
    [
        store({"session.token": "dummy-secret", "proxy.host": "proxy", "proxy.password": "dummy-secret"}),
        azure_store(ACCOUNT, "AccountKey=dummy-secret"),
        azure_store(ACCOUNT, "SharedAccessSignature=dummy-secret"),
        Google("gs://data", token="dummy-secret"),
        Web({"https://host/a": "https://dummy-secret@host/a?dummy-secret"}),
        HubFiles(headers={"authorization": "dummy-secret"}),
    ],
    ids=lambda client: type(client).__name__,
)
def test_access_that_does_not_share_its_credentials_is_pickled_without_them(client):
    private = Access({"store": client}, shares_credentials=False)
    assert b"dummy-secret" in pickle.dumps(Access({"store": client}))
    assert b"dummy-secret" not in pickle.dumps(private)
    assert private.stores["store"] is client
