import pytest

COLUMNS = "--value y --treatment arm --block unit"
STORED = "--evaluation e --as-of 2026-01-31"


def assert_refused(outcome, message):
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.startswith("Error: ")
    assert outcome.err.count("\n") == 1
    assert message in outcome.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by absent", "absent"),
        ("--alpha 2", "strictly between 0 and 1"),
        ("--alpha much", "--alpha"),
        ("--posthoc tukey", "'nemenyi'"),
        ("--post-hoc dunn", "the nearest is --posthoc"),
        ("--where day=1 --where day=2", "--where: takes one value"),
        ("--by day other", "Repeat a list option"),
        ("--better lower --better higher", "--better once"),
        ("--better y=lower --better y=higher", "--better once"),
        ("--better z=lower", "the metrics are ['y']"),
        ("--margin 1 --margin 2", "--margin once"),
        ("--margin=-1", "without a sign"),
        ("--primary y", "set control"),
        ("--levels good", "Repeat --levels"),
        ("--wide a --wide-all", "not both"),
        ("--treatment-from-file", "takes no --treatment"),
        ("--format latex --table pairs", "takes no --table"),
        ("--hive-schema day", "KEY=TYPE"),
        ("--hive-schema day=int --hive-schema day=str", "twice"),
        ("--sql x --parameters day=1", "must be JSON"),
        ("--incomplete error", "block"),
        (f"--to duckdb:///:memory: {STORED}", "in-memory"),
    ],
)
def test_bad_input(run, flags, message):
    assert_refused(run(flags), message)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--to duckdb:///w.duckdb", "--to needs --evaluation and --as-of"),
        ("--as-of 2026-01-31", "add --to"),
        (f"--to w.duckdb {STORED}", "duckdb:///"),
        ("--to duckdb:///w.duckdb --evaluation e --as-of yesterday", "ISO 8601"),
        ("--to duckdb:///w.duckdb --evaluation e --as-of 1701011200000", "ISO 8601"),
        ("--to duckdb:///w.duckdb --evaluation= --as-of 2026-01-31", "must be a name"),
        ("--report .", "is a folder"),
        ("--caption Scores", "add --format latex"),
        ("--format latex --caption=", "not empty"),
        ("--format latex --label 50%", "only ASCII letters"),
    ],
)
def test_outputs_are_checked_before_the_source_is_read(cli, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    assert_refused(cli("run absent", COLUMNS, flags), message)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "COMMAND"),
        (f"run absent {COLUMNS}", "absent"),
        ("run absent --value y", "Missing: treatment, block"),
        ("report duckdb:///absent.duckdb --out r.html", "no DuckDB database"),
        ("check duckdb:///absent.duckdb --candidate b", "no DuckDB database"),
        ("check duckdb:///absent.duckdb --candidate b --as-of latest", "needs --max-age"),
        ("delete duckdb:///absent.duckdb --evaluation e --yes", "--as-of --before is required"),
        ("delete duckdb:///absent.duckdb --before 2026-01-01 --yes", "--evaluation"),
        ("plan --k 3 --win-rate 55", "strictly between 0 and 1"),
        ("demo --dir file/below", "file"),
    ],
)
def test_other_commands(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    outcome = cli(arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err.partition("Error: ")[2]


@pytest.mark.parametrize(
    "arguments",
    [
        "postgresql://ann:hunter2@db/x",
        f"run postgresql://ann:hunter2@db/x {COLUMNS}",
        f"run postgresql:/ann:hunter2@db/x {COLUMNS}",
        f"run absent {COLUMNS} --too=postgresql://ann:hunter2@db/x",
        f"run absent {COLUMNS} --to postgres+://ann:hunter2@@db/x {STORED}",
        f"run absent {COLUMNS} --to mysql://ann:hunter2@db/x {STORED}",
        f"run absent {COLUMNS} --storage-options hunter2",
        f"run absent {COLUMNS} --storage-options region=x key=hunter2",
        f"run absent {COLUMNS} --sql x --parameters [hunter2]",
    ],
)
def test_no_message_holds_a_password(cli, arguments):
    code, out, err = cli(arguments)
    assert code == 2
    assert "hunter2" not in out + err
