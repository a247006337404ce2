//! A client for a sonik cluster.
