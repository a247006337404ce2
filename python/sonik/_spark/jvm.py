"""What PySpark has no Python API for. Every call into the JVM is here, and each works on Spark 3.5 and 4."""

from collections.abc import Sequence
from importlib import resources
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession


def physical_plan(frame: DataFrame) -> str:
    return str(frame._jdf.queryExecution().executedPlan().toString())


def count_partitions(frame: DataFrame) -> int:
    return int(_internal_rows(frame).getNumPartitions())


def collation_key(session: SparkSession, column: str) -> Column:
    """The bytes by which Spark itself orders a column that has a collation."""
    spark_sql = _spark_sql(session)
    text = spark_sql.catalyst.analysis.UnresolvedAttribute.quoted(column)
    return Column(spark_sql.classic.ExpressionUtils.column(spark_sql.catalyst.expressions.CollationKey(text)))


def map_partitions(helper: str, frame: DataFrame, columns: str, *arguments: object) -> DataFrame:
    """What the Java file `helper` makes of each partition of `frame`: rows with these `columns`."""
    session: Any = frame.sparkSession
    rows = _internal_rows(frame)
    mapped = rows.rdd().mapPartitionsWithEvaluator(_evaluator(session, helper, arguments), rows.classTag())
    return _frame_of(session, mapped, _spark_sql(session).types.StructType.fromDDL(columns))


def zip_partitions(helper: str, frame: DataFrame, beside: DataFrame, *arguments: object) -> DataFrame:
    """The rows of `frame`, as the Java file `helper` changes them with the same partition of `beside`.

    They stay in Spark's binary form. As Java objects they would be slow, and lose collations, invalid UTF-8 and the
    order of maps.
    """
    session: Any = frame.sparkSession
    rows = _internal_rows(frame)
    evaluator = _evaluator(session, helper, arguments)
    zipped = rows.rdd().zipPartitionsWithEvaluator(_internal_rows(beside).rdd(), evaluator, rows.classTag())
    return _frame_of(session, zipped, frame._jdf.schema())


def _evaluator(session: Any, helper: str, arguments: Sequence[object]) -> Any:
    """Spark's runner for the code that it generates. Given ours, it needs neither a jar nor a JDK.

    A helper is the body of a class, after its imports, which nothing may precede. The executors usually compile it with
    Janino, which knows no lambdas and no generics.
    """
    java = session._jvm
    spark_sql = _spark_sql(session)
    source = resources.files(__package__).joinpath(helper).read_text(encoding="utf-8")
    no_comments = java.PythonUtils.toScalaMap({})
    code = spark_sql.catalyst.expressions.codegen.CodeAndComment(source, no_comments)
    if not session.version.startswith("3."):
        code = java.scala.util.Right(code)
    duration = spark_sql.execution.metric.SQLMetrics.createMetric(session.sparkContext._jsc.sc(), "duration")
    references = java.java.util.ArrayList(arguments).toArray()
    return spark_sql.execution.WholeStageCodegenEvaluatorFactory(code, duration, references)


def _internal_rows(frame: DataFrame) -> Any:
    return frame._jdf.queryExecution().toRdd().toJavaRDD()


def _frame_of(session: Any, rows: Any, schema: Any) -> DataFrame:
    is_streaming = False
    return DataFrame(session._jsparkSession.internalCreateDataFrame(rows, schema, is_streaming), session)


def _spark_sql(session: Any) -> Any:
    return session._jvm.org.apache.spark.sql
