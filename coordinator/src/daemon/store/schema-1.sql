-- Version 1 of the coordinator's state. Blobs are sonik.v1 messages.

-- Every job, in order of submission.
CREATE TABLE jobs (
    number     INTEGER PRIMARY KEY AUTOINCREMENT,
    id         TEXT NOT NULL UNIQUE,
    request_id TEXT UNIQUE,
    request    BLOB NOT NULL, -- SubmitJobRequest
    job        BLOB NOT NULL, -- Job
    ended      INTEGER NOT NULL
) STRICT;
CREATE INDEX unfinished_jobs ON jobs (number) WHERE NOT ended;

-- The shards as an unfinished job first saw them.
CREATE TABLE fingerprints (
    job         TEXT NOT NULL,
    worker      TEXT NOT NULL,
    shard       TEXT NOT NULL,
    fingerprint BLOB NOT NULL,
    PRIMARY KEY (job, worker, shard)
) STRICT;

-- Which workers hold a part of which datasets.
CREATE TABLE holdings (
    worker  TEXT NOT NULL,
    dataset TEXT NOT NULL,
    PRIMARY KEY (worker, dataset)
) STRICT;

-- Workers that may still show results of a job whose commit failed.
CREATE TABLE withdrawals (
    job    TEXT NOT NULL,
    worker TEXT NOT NULL,
    PRIMARY KEY (job, worker)
) STRICT;
