//! Reads shards and writes them back with new columns.
