"""One peer's run, as a process of its own: `peers.py ROUTE KEY OUTPUT SHARD...`. It prints its working seconds.

Each route imports only its own library, and writes one uncompressed file unless its name says otherwise.
"""

import sys
import time
from collections.abc import Callable

Work = Callable[[], object]


def polars_route(route: str, key: str, output: str, shards: list[str]) -> Work:
    import polars as pl

    def ranks() -> pl.DataFrame:
        return pl.read_parquet(shards, columns=[key])[key].rechunk().rank("min").alias("rank").to_frame()

    def wide() -> pl.LazyFrame:
        return pl.scan_parquet(shards).with_columns(rank=pl.col(key).rank("min"))

    def beside() -> pl.LazyFrame:
        return pl.concat([pl.scan_parquet(shards), ranks().lazy()], how="horizontal")

    def csv() -> pl.LazyFrame:
        return pl.scan_csv(shards).with_columns(rank=pl.col(key).rank("min"))

    def csv_as_text() -> pl.LazyFrame:
        return pl.scan_csv(shards, infer_schema=False).with_columns(rank=pl.col(key).cast(pl.Float64).rank("min"))

    routes: dict[str, Work] = {
        "ranks": lambda: ranks().write_parquet(output, compression="uncompressed", statistics=False),
        "wide": lambda: wide().sink_parquet(output, compression="uncompressed", statistics=False),
        "wide-snappy": lambda: wide().sink_parquet(output, compression="snappy", statistics=False),
        "wide-streamed": lambda: beside().sink_parquet(output, compression="uncompressed", statistics=False),
        "csv": lambda: csv().sink_csv(output),
        "csv-as-text": lambda: csv_as_text().sink_csv(output),
    }
    return routes[route]


def duckdb_route(route: str, key: str, output: str, shards: list[str]) -> Work:
    import duckdb

    table = f"read_parquet({shards})"
    ranks = f"select rank() over (order by {key}) as rank from {table} order by file_index, file_row_number"
    query = {"ranks": ranks, "wide": f"select * from {table} positional join ({ranks})"}[route]
    return lambda: duckdb.sql(f"copy ({query}) to '{output}' (format parquet, compression uncompressed)")


def main(route: str, key: str, output: str, *shards: str) -> None:
    peer, _, variant = route.partition(":")
    work = {"polars": polars_route, "duckdb": duckdb_route}[peer](variant, key, output, list(shards))
    started = time.perf_counter()
    work()
    print(time.perf_counter() - started)


if __name__ == "__main__":
    main(*sys.argv[1:])
