"""`sonik.spark` in a classic session, on a real cluster of two executors. Some tests run over Connect too."""

import gc
import logging
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
import sonik.spark
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as sql
from sonik._remote import FEWEST_ROWS_FOR_RANKERS
from sonik._spark import classic, dump, partitions
from spark_cluster import kill, prepare, processes, ranks_by_id, scores, spark
from support import CASES, assert_ranks, eventually, table

__all__ = ["scores", "spark"]


@pytest.fixture(scope="module")
def session(tmp_path_factory) -> Iterator[SparkSession]:
    with SparkSession.builder.config(map=prepare(tmp_path_factory.mktemp("cluster"))).getOrCreate() as session:
        session.sparkContext.setLogLevel("OFF")
        yield session


def ranks(frame: DataFrame) -> list:
    return [row["rank"] for row in frame.select("rank").collect()]


@pytest.mark.parametrize("case", ["average-pct", "ordinal", "text-nulls-last", "groups", "top"])
def test_agrees_with_pandas(spark, scores, case):
    keywords, by_pandas = CASES[case]
    assert_ranks(ranks_by_id(sonik.spark.rank(scores, **keywords)), by_pandas(table()))


def test_agrees_with_sparks_window_without_an_exchange(spark, scores, capsys):
    def shuffled_bytes() -> int:
        context = spark.sparkContext._jsc.sc()
        context.listenerBus().waitUntilEmpty()
        executors = context.statusStore().executorList(False)
        return sum(executors.apply(index).totalShuffleWrite() for index in range(executors.size()))

    before = shuffled_bytes()
    ranked = sonik.spark.rank(scores, by="score:desc,level", method="min", nulls="last")
    ours = ranked.withColumn("part", sql.spark_partition_id()).collect()
    assert shuffled_bytes() == before
    ranked.explain()
    ranked.show(2)
    shown = capsys.readouterr().out
    assert "Exchange" not in shown
    assert f"{ours[1]['rank']}|" in shown
    assert (ranked.dtypes, ranked.head()) == ([*scores.dtypes, ("rank", "bigint")], ours[0][:-1])

    window = Window.orderBy(sql.desc_nulls_last("score"), "level")
    theirs = scores.withColumn("part", sql.spark_partition_id()).withColumn("rank", sql.rank().over(window))
    assert ours == sorted(theirs.select(*ranked.columns, "part").collect())
    assert shuffled_bytes() > before


def test_a_large_table_is_ranked_by_tasks_and_not_by_the_driver(spark, caplog):
    rows = FEWEST_ROWS_FOR_RANKERS * 2
    # A prime that does not divide the number of rows deals out each number once.
    frame = spark.range(0, rows, 1, 3).selectExpr(f"id * 7919 % {rows} as place")
    with caplog.at_level(logging.INFO, "sonik"):
        ranked = sonik.spark.rank(frame.withColumn("key", sql.sqrt(sql.expr("place div 2"))), by="key", method="min")
    assert ranked.where("rank = place div 2 * 2 + 1").count() == rows
    [cost] = [record.args for record in caplog.records if record.name == "sonik"]
    assert cost["ranges"] > 2
    assert 0 < cost["bytes_through_driver"] < 0.02 * (cost["bytes_from_workers"] + cost["bytes_to_workers"])


def test_quantiles_are_exact(spark, scores):
    found = sonik.spark.quantile(scores.where("word is not null"), "score", [0.1, 0.999], partition_by="word")
    expected = table().groupby("word").score.quantile([0.1, 0.999])
    assert list(zip(found.word, found.q, strict=True)) == expected.index.tolist()
    assert found.score.tolist() == pytest.approx(expected.tolist(), rel=1e-14)


def test_quantiles_keep_their_type(spark):
    frame = spark.range(0, 4, 1, 2).selectExpr("timestamp_seconds(id) as at", "id + 1 as size")
    found = sonik.spark.quantile(frame, "at", 0.5, weight="size")
    assert found["at"].tolist() == [pd.Timestamp("1970-01-01 00:00:02Z")]
    assert sonik.spark.quantile(frame.where("false"), "at", 0.5)["at"].isna().tolist() == [True]


def test_a_share_of_the_weight(spark):
    frame = spark.range(0, 4, 1, 2).selectExpr("id", "id + 1 as size")
    assert sonik.spark.rank(frame, by="id:desc", top="50%", weight="size").collect() == [(2, 3, 2), (3, 4, 1)]


def test_other_columns_and_the_settings_are_untouched(spark, monkeypatch):
    columns = [
        "cast(3 - id as decimal(38, 10)) as `a.b c`",
        "id as twin",
        "-id as twin",
        "date'1582-10-10' as day",
        "timestamp'1582-10-10 01:02:03.000004' as at",
        "timestamp_ntz'2020-03-08 02:30:00' as wall",
        "map('k', array(named_struct('x', id), null)) as nested",
        "map_from_arrays(array(9, 3, 7, 1, 8, 2, 6), array(id, 1, 2, 3, 4, 5, 6)) as unsorted",
        "cast(concat(x'ff41c3', cast(cast(id as string) as binary)) as string) as not_utf8",
        "named_struct('x', id, 'y', -id) as pair",
        "x'00ff' as bytes",
        "null as nothing",
    ]
    frame = spark.range(0, 3, 1, 1).selectExpr(*columns).withMetadata("day", {"comment": "lost day"})
    settings = spark.sql("set").collect()
    monkeypatch.delattr(type(spark.conf), "set")
    ranked = sonik.spark.rank(frame, by="a.b c")
    assert spark.sql("set").collect() == settings
    assert ranked.schema.fields[:-1] == frame.schema.fields

    def as_text(of: DataFrame) -> list[tuple[str, ...]]:
        plain = of.toDF(*(f"c{index}" for index in range(len(of.columns))))
        return [tuple(row) for row in plain.select([sql.hex(column.cast("string")) for column in plain]).collect()]

    assert as_text(ranked) == [(*row, rank) for row, rank in zip(as_text(frame), ["33", "32", "31"], strict=True)]
    assert ranked.select("pair.y", sql.hex("not_utf8"), sql.map_keys("unsorted")).tail(1) == [
        (-2, "FF41C332", [9, 3, 7, 1, 8, 2, 6])
    ]


def test_a_table_too_wide_for_generated_code(spark):
    frame = spark.range(0, 3, 1, 1).selectExpr(*(f"{index} - id as c{index}" for index in range(120)))
    expected = [(*row, rank) for row, rank in zip(frame.collect(), [3, 2, 1], strict=True)]
    assert sonik.spark.rank(frame, by="c119").collect() == expected


def test_other_columns_keep_their_collation(spark):
    frame = spark.range(0, 3, 1, 1).selectExpr("id", "collate('Abc', 'UTF8_LCASE') as word", "parse_json('[1]') as v")
    ranked = sonik.spark.rank(frame, by="id")
    assert ranked.schema.fields[:-1] == frame.schema.fields
    assert ranked.where("word = 'abc'").selectExpr("word", "to_json(v)", "rank").collect() == [
        ("Abc", "[1]", rank) for rank in (1, 2, 3)
    ]


def test_keys_rank_by_their_collation(spark):
    words = spark.createDataFrame([(word,) for word in ("b", "A", "ä", "a ", "Z", "B", "a")], "word string")
    frame = words.select(
        sql.collate("word", "UTF8_LCASE_RTRIM").alias("blind"), sql.collate("word", "de").alias("german")
    )
    assert ranks(sonik.spark.rank(frame, by="blind")) == [2, 1, 4, 1, 3, 2, 1]
    assert ranks(sonik.spark.rank(frame, by="german")) == [5, 2, 3, 4, 7, 6, 1]
    with pytest.raises(ValueError, match="'nested' has the collation de"):
        sonik.spark.rank(frame.select(sql.struct("german").alias("nested")))


def test_text_ranks_in_the_order_that_is_asked_for(spark):
    frame = spark.sql("select * from values ('b', 'v10'), ('ä', 'v9'), ('Z', 'v11') as t(word, version)")
    assert ranks(sonik.spark.rank(frame, by="word", collate="de")) == [2, 1, 3]
    assert ranks(sonik.spark.rank(frame, by="version", natural="version")) == [2, 1, 3]
    with pytest.raises(ValueError, match="'word' has text that is not valid UTF-8"):
        sonik.spark.rank(spark.sql("select cast(x'ff' as string) as word"), collate="de")
    with pytest.raises(ValueError, match="'word' has the collation UTF8_LCASE"):
        sonik.spark.rank(spark.sql("select collate('a', 'UTF8_LCASE') as word"), collate="de")


def test_keys_are_not_converted_on_their_way(spark):
    # The session's clocks show 01:30 twice, at the first two instants. Mended UTF-8 would make the last two texts tie.
    frame = spark.sql(
        "select timestamp_seconds(at) as at, cast(text as string) as text "
        "from values (1604223000, x'00'), (1604219400, x'00'), (1604220000, x'ff'), (1604220000, x'fe') as t(at, text)"
    )
    frame = frame.selectExpr("*", "make_ym_interval(0, cast(text = cast(x'00' as string) as int)) as months")
    assert ranks(sonik.spark.rank(frame, by=["months", "at", "text"])) == [4, 3, 2, 1]


def test_dumped_keys_are_not_converted(spark):
    values = {
        "boolean": ["true", "false"],
        "byte": ["-128", "127"],
        "short": ["-32768", "32767"],
        "int": ["-2147483648", "2147483647"],
        "long": ["-9223372036854775808", "9223372036854775807"],
        "float": ["-0.0", "NaN", "1e-45"],
        "double": ["-0.0", "NaN", "-Infinity"],
        "decimal(18, 3)": ["-999999999999999.999", "0.001"],
        "decimal(2, 2)": ["-0.01", "0.99"],
        "decimal(19, 0)": ["-9999999999999999999", "128"],
        "decimal(38, 2)": ["-" + "9" * 36 + ".99", "9" * 36, "0", "-0.01", "-1.28"],
        "string": ["", "ä" * 9, "eight ch"],
        "binary": ["", "x"],
        "date": ["0001-01-01", "1582-10-10"],
        "timestamp": ["1582-10-10 01:02:03.000004", "2020-11-01 01:30:00-08:00"],
        "timestamp_ntz": ["1969-12-31 23:59:59.999999", "2020-03-08 02:30:00"],
        "interval day to second": ["-1 00:00:00.000001", "100000 00:00:00"],
    }
    # Enough fields for a second word of null flags. Each has its nulls in other rows than its neighbours.
    fields = [
        f"cast(get(array({', '.join(map(repr, texts))}), int(id + {index}) % {len(texts) + 1}) as {kind}) as c{index}"
        for index, (kind, texts) in enumerate(list(values.items()) * 4)
    ]
    frame = spark.range(0, 6, 1, 1).selectExpr(*fields)
    assert dump.serves(frame)

    def as_text(of: DataFrame) -> list:
        return of.select([column.cast("string") for column in of]).collect()

    feed = dump.feed(frame)
    expected = as_text(frame)
    assert all(len(set(column)) > 2 for column in zip(*expected, strict=True))
    assert as_text(feed.frame.mapInArrow(feed.unpack, frame.schema)) == expected


def test_a_dump_has_blocks_of_bounded_size_and_ends_with_its_task(spark):
    length = 2**20
    paths, unpack = dump.feed(spark.range(0, 9, 1, 1).selectExpr(f"repeat(string(id), {length}) as text"))

    def describe(batches):
        for block in unpack(batches):
            texts = block["text"].to_pylist()
            assert all(text == text[0] * length for text in texts)
            yield pa.record_batch({"firsts": ["".join(text[0] for text in texts)]})

    assert paths.mapInArrow(describe, "firsts string").collect() == [("0123",), ("4567",), ("8",)]
    [(path,)] = paths.collect()
    assert Path(path).parent.is_dir()
    assert not Path(path).exists()


def test_keys_that_cannot_be_dumped_take_sparks_own_way(spark):
    frame = spark.range(0, 4, 1, 2).selectExpr("struct(id % 2 as parity, string(-id) as text) as key")
    assert not dump.serves(frame)
    assert ranks(sonik.spark.rank(frame)) == [2, 3, 1, 4]


def test_the_helpers_compile_with_sparks_other_compiler(spark):
    spark.conf.set("spark.sql.codegen.compiler", "jdk")
    try:
        assert ranks(sonik.spark.rank(spark.range(0, 3, 1, 1), by="id:desc")) == [3, 2, 1]
    finally:
        spark.conf.unset("spark.sql.codegen.compiler")


def test_a_shuffled_input_and_a_derived_result_work_until_they_are_dropped(spark, scores):
    def cached() -> int:
        gc.collect()
        spark._jvm.System.gc()
        return len(spark.sparkContext._jsc.sc().getRDDStorageInfo())

    derived = sonik.spark.rank(scores.repartition("level"), by="score").where("id >= 0")
    assert cached() >= 2
    for _ in range(2):
        assert_ranks(ranks_by_id(derived).sort_index(), table().score.rank(method="dense"))
    del derived
    eventually(lambda: cached() == 0, "Spark dropped the blocks")


def test_no_rows(spark, scores):
    for frame in (spark.createDataFrame([], "score double"), scores.where("false"), scores.where("level > 99")):
        ranked = sonik.spark.rank(frame, by="score", method="average")
        assert (ranked.collect(), ranked.dtypes[-1]) == ([], ("rank", "double"))


def test_a_changed_partition_is_refused_from_its_first_row(spark, tmp_path):
    source = tmp_path / "keys"
    source.write_text("5 6 7")
    keys = sql.udf(lambda _: [int(key) for key in source.read_text().split()], "array<long>")
    ranked = sonik.spark.rank(spark.range(0, 1, 1, 1).select(sql.explode(keys("id")).alias("key")))
    assert ranked.head() == (5, 1)
    source.write_text("7 6 5")
    with pytest.raises(Exception, match="a partition has changed since it was ranked"):
        ranked.head()
    for other_length in ("5 6", "5 6 7 8"):
        source.write_text(other_length)
        with pytest.raises(Exception, match="a partition has changed since it was ranked"):
            ranked.collect()


@pytest.mark.parametrize("mishap", ["crash", "straggler"])
def test_tasks_that_run_twice_give_the_right_ranks(spark, monkeypatch, tmp_path, mishap):
    def troubled(module, step: str):
        def run(*arguments):
            # This runs on an executor, where the step is not patched.
            yield from getattr(module, step)(*arguments)
            task = TaskContext.get()
            if task.partitionId() != 2:
                return
            if task.attemptNumber() > 0:
                (tmp_path / step).touch()
            elif mishap == "crash":
                os._exit(1)
            else:
                time.sleep(120)

        return run

    steps = [(partitions, "_hand_over"), (classic, "_blocks")]
    for module, step in steps:
        monkeypatch.setattr(module, step, troubled(module, step))
    ranked = sonik.spark.rank(spark.range(0, 40, 1, 4), by="id:desc")
    assert ranked.collect() == [(row, 40 - row) for row in range(40)]
    assert len(list(tmp_path.iterdir())) == len(steps)


@pytest.mark.parametrize("step", ["rankers", "save"])
def test_a_lost_holder_is_a_clear_error(spark, monkeypatch, tmp_path, step):
    go_on = getattr(partitions, step)

    def after_a_loss(*arguments):
        kill("sonik._spark.holder")
        return go_on(*arguments)

    monkeypatch.setattr(partitions, step, after_a_loss)
    with pytest.raises(ConnectionError, match="rank again"):
        sonik.spark.rank(spark.range(0, 4, 1, 2), checkpoint=tmp_path)


def test_an_interrupted_call_leaves_no_checkpoint(spark, monkeypatch, tmp_path):
    def interrupt(*_):
        assert processes("sonik._spark.holder")
        assert any(tmp_path.iterdir())
        raise KeyboardInterrupt

    monkeypatch.setattr(classic.Classic, "attach", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sonik.spark.rank(spark.range(0, 4, 1, 2), checkpoint=tmp_path)
    assert not any(tmp_path.iterdir())


def test_mistakes_name_their_cause(spark, scores, tmp_path):
    with pytest.raises(ValueError, match='Did you mean "score"'):
        sonik.spark.rank(scores, by="scoer")
    with pytest.raises(ValueError, match="with name="):
        sonik.spark.rank(scores, by="score", name="LEVEL")
    for key in ("array(id)", "map(id, id)"):
        with pytest.raises(ValueError, match="has no order"):
            sonik.spark.rank(spark.range(0, 1, 1, 1).selectExpr(f"{key} as key"))
    with pytest.raises(ValueError, match="foreachBatch"):
        sonik.spark.rank(spark.readStream.format("rate").load(), by="value")
    with pytest.raises(TypeError, match="Spark DataFrame"):
        sonik.spark.rank(table(), by="score")
    with pytest.raises(ValueError, match="every worker has mounted"):
        sonik.spark.rank(scores, by="score", checkpoint="s3://bucket/ranks")
    with pytest.raises(ValueError, match="this input has a shuffle"):
        sonik.spark.rank(spark.range(0, 2, 1, 2).repartition(2), checkpoint=tmp_path)


def test_the_manuals_examples_hold(spark):
    manual = (Path(__file__).parents[2] / "docs/spark.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert examples
    exec("".join(examples), {})


def test_a_checkpoint_outlasts_the_executors(spark, scores, tmp_path):
    spark.sparkContext.setCheckpointDir(str(tmp_path / "rows"))
    expected = table().score.rank(method="dense")
    fleeting = sonik.spark.rank(scores, by="score")
    durable = sonik.spark.rank(scores, by="score", checkpoint=tmp_path / "ranks")
    shuffled = sonik.spark.rank(scores.repartition(2), by="score", checkpoint=tmp_path / "shuffled")
    assert_ranks(ranks_by_id(fleeting), expected)

    kill("org.apache.spark.executor.")
    assert_ranks(ranks_by_id(durable), expected)
    assert_ranks(ranks_by_id(shuffled).sort_index(), expected)
    with pytest.raises(Exception, match=r"Checkpoint block \S+ not found"):
        fleeting.collect()

    next(tmp_path.glob("ranks/*/*.arrow")).unlink()
    with pytest.raises(Exception, match="cannot read the ranks in"):
        durable.collect()
