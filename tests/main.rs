//! End-to-end tests of the real binary.

mod cases;
mod cluster;
mod formats;
mod keys;
mod protocol;
mod ranking;
mod results;
mod support;
