"""What PySpark has no Python API for. Every call into the JVM is here."""

import re
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import BinaryType, StringType

_JAVA_TIME = "spark.sql.datetime.java8API.enabled"
# Under any lower limit on bytes, Spark measures its batch again after each row. Fixed-width keys need no limit.
_LARGE_BATCHES = {
    "spark.sql.execution.arrow.maxRecordsPerBatch": 1 << 16,
    "spark.sql.execution.arrow.maxBytesPerBatch": 2**31 - 1,
}
# The last two steps shuffle without showing an Exchange.
_SHUFFLE = re.compile(r"^[\W\d]*(Exchange|CollectLimit|TakeOrderedAndProject)\b", re.MULTILINE)


def check_supported(frame: DataFrame) -> None:
    if "connect" in type(frame).__module__:
        raise TypeError("sonik.spark.rank needs a classic Spark session, and this is Spark Connect")
    if frame.isStreaming:
        raise ValueError("a stream has no global ranks. Rank each batch, in foreachBatch")


def driver_hosts(session: SparkSession) -> tuple[str, str]:
    """Where the driver listens, and where executors reach it."""
    context = session.sparkContext
    if str(context.master).partition("[")[0] == "local":
        return "127.0.0.1", "127.0.0.1"
    host = context.getConf().get("spark.driver.host", "").strip("[]")
    return context.getConf().get("spark.driver.bindAddress", host).strip("[]"), host


def shuffles(frame: DataFrame) -> bool:
    return _SHUFFLE.search(frame._jdf.queryExecution().executedPlan().toString()) is not None


def in_large_batches(keys: DataFrame) -> DataFrame:
    """`keys` in a copy of its session that passes them to Python cheaply. What the user has set is kept."""
    if any(isinstance(field.dataType, StringType | BinaryType) for field in keys.schema):
        return keys
    session: Any = keys.sparkSession
    copy = session._jsparkSession.cloneSession()
    for name, value in _LARGE_BATCHES.items():
        if session.conf.get(name, None) is None:
            copy.conf().set(name, str(value))
    return DataFrame(session._jvm.org.apache.spark.sql.classic.Dataset.ofRows(copy, keys._jdf.logicalPlan()), session)


def drop_checkpoint(frame: DataFrame) -> None:
    frame._jdf.queryExecution().analyzed().rdd().unpersist(False)


def side_by_side(left: DataFrame, right: DataFrame, complaint: str) -> DataFrame:
    """Row i of each partition of `left`, joined with row i of the same partition of `right`, without an exchange."""
    session: Any = left.sparkSession
    encoders = session._jvm.org.apache.spark.sql.Encoders
    # The rows pass through JVM objects. Those of `java.sql` would move the days that the Julian calendar lacks.
    setting = session.conf.get(_JAVA_TIME)
    session.conf.set(_JAVA_TIME, "true")
    try:
        codecs = [encoders.row(side._jdf.schema()) for side in (left, right)]
    finally:
        session.conf.set(_JAVA_TIME, setting)
    ours, theirs = (
        getattr(side._jdf, "as")(codec).javaRDD() for side, codec in zip((left, right), codecs, strict=True)
    )
    if ours.getNumPartitions() != theirs.getNumPartitions():
        raise RuntimeError(complaint)
    pairs = session._jsparkSession.createDataset(ours.zip(theirs).rdd(), encoders.tuple(*codecs))
    return DataFrame(pairs.toDF(), session).select("_1.*", "_2.*")
