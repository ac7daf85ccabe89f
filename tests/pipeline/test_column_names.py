"""Columns may have any name, even one that Polars takes for a pattern or that this package uses itself."""

import re

import duckdb
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.shards import merge_shards, plan_shards, run_shard
from friedman_ops.ranking.safe_names import safe_name
from tests.pipeline.experiments import ROWS, day

ORDINARY = ("exp", "day", "user", "arm", "country", "ms", "stars")
# The two metrics keep their alphabetical order, and so the rows of the tables keep theirs.
NAMINGS = {
    "patterns": ("^e$", "^d$", "^u$", "^a$", "^c$", "^m$", "^s$"),
    "wildcards": ("^.*$", "^($", "^[a-z]+$", "*", "^$", "^m.*$", "^s|t$"),
    "star": ("*", "time", "group", "rows", "cell", "label", "value"),
    "prefixed": (safe_name("x"), "x", "^u$", "literal:^u$", safe_name(""), "*", safe_name("^m$")),
}
FRAME = ROWS.select(*ORDINARY, "tier").sort("day", "exp", "user", "arm")
PLAIN = {name: name for name in ORDINARY}


@pytest.fixture(params=NAMINGS)
def names(request):
    return dict(zip(ORDINARY, NAMINGS[request.param], strict=True))


def named(frame, names):
    return pl.DataFrame({names.get(column.name, column.name): column for column in frame})


def call(names, settings=True):
    """Every role, and every option that names a column."""
    exp, when, user, arm, country, ms, stars = names.values()
    entries = [
        {exp: "a", "control": "old", "metrics": [ms], "end": "2026-01-04"},
        {exp: "b", "control": "off", "start": "2026-01-03", "primary": [ms], "margin": {stars: "5%"}},
        {exp: "c", "treatments": ["z", "x"]},
        {exp: "absent"},
    ]
    return {
        "value": [ms, stars],
        "treatment": arm,
        "block": [when, user],
        "by": exp,
        "slices": country,
        "time_column": when,
        "start": day(2),
        "where": "tier > 0",
        "better": {ms: "lower", stars: "higher"},
        "settings": entries if settings else None,
    }


def numbers(result):
    """The tables without the cells that spell a column's name."""
    tables = (result.tests, result.treatments, result.pairs, result.effects)
    spelt = ("metric", "slice", "warnings", "reason")
    return repr([[column.to_list() for column in table if column.name not in spelt] for table in tables])


def assert_as_with_plain_names(result, names, settings=True):
    expected = fo.evaluate(FRAME, **call(PLAIN, settings))
    assert numbers(result) == numbers(expected)
    assert result.tests.columns[0] == names["exp"]
    for column in ("metric", "slice"):
        assert result.tests[column].to_list() == [names.get(name) for name in expected.tests[column]]
    assert result.info.newest_data == expected.info.newest_data


def lake(frame, folder, names, *, stored_key=False, suffix="parquet"):
    for (value,), part in frame.partition_by("day", as_dict=True, include_key=stored_key).items():
        (place := folder / "lake" / f"{names['day']}={value}").mkdir(parents=True)
        # The first day's type differs, so that its values are cast.
        part = part.cast({"stars": pl.Int8}) if value == day(2) else part
        getattr(named(part, names), f"write_{suffix}")(place / f"part.{suffix}")
    return folder / "lake"


def written(writer, file):
    def source(frame, folder, names):
        getattr(named(frame, names), writer)(folder / file)
        return folder / file

    return source


SOURCES = {
    "frame": lambda frame, _, names: named(frame, names),
    "lazy": lambda frame, _, names: named(frame, names).lazy(),
    "arrow": lambda frame, _, names: named(frame, names).to_arrow(),
    "pandas": lambda frame, _, names: named(frame, names).to_arrow().to_pandas(),
    "text times": lambda frame, _, names: named(frame.cast({"day": pl.String}), names),
    "parquet": written("write_parquet", "rows.parquet"),
    "ipc": written("write_ipc", "rows.arrow"),
    "csv": written("write_csv", "rows.csv"),
    "json": written("write_ndjson", "rows.jsonl"),
    "hive": lake,
    "hive with the key stored": lambda *arguments: lake(*arguments, stored_key=True),
    "hive of csv": lambda *arguments: lake(*arguments, stored_key=True, suffix="csv"),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_kind_of_source(tmp_path, names, kind):
    assert_as_with_plain_names(fo.evaluate(SOURCES[kind](FRAME, tmp_path, names), **call(names)), names)


def test_a_query(names):
    with duckdb.connect() as database:
        database.register("events", named(FRAME, names).to_arrow())
        assert_as_with_plain_names(fo.evaluate(database, sql="SELECT * FROM events", **call(names)), names)


@pytest.mark.parametrize("settings", [True, False])
def test_spilling_caching_sharding_and_saving(tmp_path, names, settings):
    arguments, source = call(names, settings), lake(FRAME, tmp_path, names)
    results = [fo.evaluate(named(FRAME, names), **arguments, memory_limit="40kB")]
    results += [fo.evaluate(source, **arguments, cache=tmp_path / "cache") for _ in range(2)]

    job = Job.of(SOURCES["parquet"](FRAME, tmp_path, names), **arguments)
    for shard in range(plan_shards(job, tmp_path / "work", 2)):
        run_shard(job, tmp_path / "work", shard)
    results.append(merge_shards(job, tmp_path / "work"))

    # The keys' types differ, so that merging casts them.
    parts = FRAME.filter(tier=9).cast({"exp": pl.Categorical}), FRAME.filter(tier=10)
    for number, part in enumerate(parts):
        fo.summarize(named(part, names), **arguments).save(tmp_path / f"{number}.summary")
    results.append(fo.merge(map(fo.Summary.load, tmp_path.glob("*.summary"))).evaluate())
    for result in results:
        assert_as_with_plain_names(result, names, settings)


def test_wide_columns_of_words(tmp_path, names):
    words = pl.DataFrame(
        {"ms": ["low", "high", "low", None] * 3, "stars": ["high", "high", "mid", "low"] * 3}
    )
    expected = fo.evaluate(words, wide=["ms", "stars"], levels=["low", "mid", "high"])
    for kind in ("frame", "csv"):
        source = SOURCES[kind](words, tmp_path, names)
        result = fo.evaluate(source, wide=True, levels=["low", "mid", "high"])
        assert result.tests["statistic"].to_list() == expected.tests["statistic"].to_list()
        assert set(result.treatments["treatment"]) == {names["ms"], names["stars"]}


def test_where_takes_the_names_that_the_user_gave():
    names = dict(zip(ORDINARY, NAMINGS["star"], strict=True))
    result = fo.evaluate(named(FRAME, names), **call(names) | {"where": pl.col("group") < 7})
    assert numbers(result) == numbers(fo.evaluate(FRAME.filter(pl.col("user") < 7), **call(PLAIN)))


FAULTS = {
    "duplicate": (pl.concat([FRAME, FRAME]), {}, ["arm", "day", "user", "exp"]),
    "incomplete": (FRAME, {"incomplete": "error"}, ["ms", "arm", "day", "user", "exp"]),
    "slice": (FRAME.with_columns(country="arm"), {}, ["country", "day", "user", "exp"]),
    "time text": (FRAME.with_columns(day=pl.format("day {}", "day")), {"start": None}, ["day"]),
    "time type": (FRAME.cast({"day": pl.Float64}), {"start": None}, ["day"]),
    "value type": (FRAME.cast({"ms": pl.String}), {}, ["ms"]),
    "treatments": (FRAME, {"treatments": ["old", "mew"]}, ["arm"]),
    "memory": (FRAME, {"test": "quade", "memory_limit": "10kB"}, ["exp"]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_errors_name_the_users_columns(fault):
    frame, options, mentioned = FAULTS[fault]
    names = dict(zip(ORDINARY, NAMINGS["patterns"], strict=True))
    with pytest.raises(fo.FriedmanError) as caught:
        fo.evaluate(named(frame, names), **call(names, settings=False) | options)
    for name in mentioned:
        assert re.search(rf"[ '(]{re.escape(names[name])}['=]", str(caught.value))


def test_an_entrys_window_names_the_time_column(names):
    arguments = call(names) | {"start": None, "settings": [{names["exp"]: "a", "end": "2026-01-03T12:00"}]}
    arguments["settings"].append({names["exp"]: "b"})
    with pytest.raises(fo.OptionError, match=re.escape(f"time_column {names['day']!r} of the source")):
        fo.evaluate(named(FRAME, names), **arguments)
