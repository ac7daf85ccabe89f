"""One list of secret keys holds wherever a text is shown, and ordinary text is left alone."""

import pytest

import friedman_ops as fo
from friedman_ops.airflow.concealing import conceal, spells_out_secret
from friedman_ops.cli.messages import say
from friedman_ops.connections import uris
from friedman_ops.connections.failures import translated
from friedman_ops.storage import Location

SECRET_KEYS = [
    "password",
    "PWD",
    "passphrase",
    "client_secret",
    "token",
    "aws_access_key_id",
    "X-Amz-Credential",
    "sig",
    "X-Amz-Signature",
    "connection_string",
]


@pytest.fixture
def said(capsys):
    def printed(message):
        say(message)
        return capsys.readouterr().err.removesuffix("\n")

    return printed


def store_error(text, **options):
    return Location("s3://lake/events", options).redact(text)


@pytest.mark.parametrize("key", SECRET_KEYS)
def test_a_secret_key_is_one_everywhere(key, said):
    uri, shown = (f"postgresql://db/results?a=b&{key}={value}&c=d" for value in ("dummy", "***"))
    assert str(conceal("to", uri)) == shown
    assert str(conceal("storage_options", {key: "dummy"})) == str({key: "***"})
    assert said(f"No file '{uri}' here") == f"No file '{shown}' here"
    assert store_error("dummy is wrong", **{key: "dummy"}) == "*** is wrong"
    with (
        pytest.raises(fo.WarehouseError, match=r": \*\*\* is wrong$"),
        translated("connect", uris.parse(uri, "").secrets, lambda _: False),
    ):
        raise ValueError("dummy is wrong")
    with pytest.raises(fo.OptionError, match="holds credentials"):
        Location(f"s3://lake/events?a=b&{key}=dummy")


@pytest.mark.parametrize("key", ["proxy_url", "google_service_account", "sas"])
def test_an_option_that_may_hold_a_secret_is_hidden_but_allowed_in_default_args(key):
    assert store_error("dummy is wrong", **{key: "dummy"}) == "*** is wrong"
    assert not spells_out_secret("storage_options", {key: "dummy"})


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("No file postgresql://me:du@m/my@db/x here", "No file postgresql://me:***@db/x here"),
        ("No file /tmp/postgresql:/me:dummy@db/x", "No file /tmp/postgresql:/me:***@db/x"),
        ("No file 'host=db password=dummy'", "No file 'host=db password=***'"),
        ("md:results?motherduck_token=dummy&a=b", "md:results?motherduck_token=***&a=b"),
        ("Pwd=dummy client_secret=dummy", "Pwd=*** client_secret=***"),
    ],
)
def test_a_mistyped_uri_is_printed_without_its_secret(message, shown, said):
    assert said(message) == shown


@pytest.mark.parametrize(
    "message",
    [
        "2 rows have design='b' in block passenger=7 of group key=3, significant=true.",
        "No file s3://lake/day-0?/key=3/design=b. Did you mean key=4?",
        "See https://example.org:8080/help?page=2 or write to me@example.org at 06:00.",
    ],
)
def test_an_ordinary_message_is_printed_as_it_is(message, said):
    assert said(message) == message


@pytest.mark.parametrize(
    ("error", "shown"),
    [
        ("GET https://me:other@host/a?X-Amz-Date=1 failed", "GET https://host/a failed"),
        ("403: <?xml?><Error><Code>Denied</Code><Id>other</Id></Error>", "403: Denied"),
        ("Refused\n\nDebug source:\nother", "Refused"),
        ("du/mmy, du%2Fmmy and du/mmy+more", "***, *** and ***"),
        ("It is true that eu-west-1 is down", "It is true that eu-west-1 is down"),
    ],
)
def test_what_is_left_of_the_error_of_a_store(error, shown):
    options = {"key": "du/mmy", "token": "du/mmy+more", "region": "eu-west-1", "skip_signature": True}
    assert store_error(error, **options) == shown


def test_a_glob_is_no_signed_url():
    assert str(Location("s3://lake/day=2026-01-0?/key=3")) == "s3://lake/day=2026-01-0?/key=3"
