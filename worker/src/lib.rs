//! Serves the bit planes of shards and writes their ranks.
