//! End-to-end tests of the real binary.
mod formats;
mod support;
