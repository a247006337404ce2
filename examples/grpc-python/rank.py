"""Ranks a dataset on a sonik cluster with stock grpcio, and prints the ranks as CSV.

The stubs come from the .proto files alone; docs/api.md shows how to generate them.
"""

import argparse
import csv
import sys
import uuid
from pathlib import Path

import grpc
from sonik.v1 import coordinator_pb2 as api
from sonik.v1 import coordinator_pb2_grpc, job_pb2


def connect(address: str, authority: Path | None, token_file: Path | None) -> grpc.Channel:
    """A channel with TLS and a client token, or with neither for a cluster on loopback."""
    if authority is None:
        return grpc.insecure_channel(address)
    credentials = grpc.ssl_channel_credentials(authority.read_bytes())
    if token_file is not None:
        token = grpc.access_token_call_credentials(token_file.read_text().split()[0])
        credentials = grpc.composite_channel_credentials(credentials, token)
    return grpc.secure_channel(address, credentials)


def rank(coordinator: coordinator_pb2_grpc.CoordinatorStub, dataset: str, key: str) -> api.Job:
    """Submits a job and follows it to its end."""
    request = api.SubmitJobRequest(
        # With an id, sending the request again cannot start a second job.
        request_id=str(uuid.uuid4()),
        dataset=dataset,
        spec=job_pb2.RankSpec(by=[key], method=job_pb2.METHOD_MIN),
    )
    job: api.Job = coordinator.SubmitJob(request, timeout=30)
    updates = coordinator.WatchJob(api.WatchJobRequest(job=job.id))
    for job in updates:
        print(f"{api.JobState.Name(job.state)}, {job.progress.rounds} rounds", file=sys.stderr)
    return job


def print_ranks(coordinator: coordinator_pb2_grpc.CoordinatorStub, job: api.Job) -> None:
    """Writes shard, row and rank. A row whose key is missing has an empty rank."""
    out = csv.writer(sys.stdout, lineterminator="\n")
    out.writerow(["shard", "row", "rank"])
    for batch in coordinator.FetchRanks(api.FetchRanksRequest(job=job.id)):
        (column,) = batch.columns
        missing = set(column.missing)
        for position, (row, value) in enumerate(zip(batch.rows, column.integers, strict=True)):
            out.writerow([batch.shard, row, "" if position in missing else value])


def main() -> None:
    """Runs one job, and exits with 1 if it gives no ranks."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("coordinator", help="host and port, such as 127.0.0.1:7400")
    parser.add_argument("dataset")
    parser.add_argument("key", help="such as arr_delay:desc")
    parser.add_argument("--tls-ca", type=Path)
    parser.add_argument("--token-file", type=Path, help="needs --tls-ca")
    args = parser.parse_args()

    with connect(args.coordinator, args.tls_ca, args.token_file) as channel:
        coordinator = coordinator_pb2_grpc.CoordinatorStub(channel)
        try:
            job = rank(coordinator, args.dataset, args.key)
            if job.state != api.JOB_STATE_SUCCEEDED:
                sys.exit(f"{job.failure.reason}: {job.failure.message}")
            print_ranks(coordinator, job)
        except grpc.RpcError as refusal:
            sys.exit(f"{refusal.code().name}: {refusal.details()}")


if __name__ == "__main__":
    main()
