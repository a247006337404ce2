//! Encodes key columns into order-preserving bits.
