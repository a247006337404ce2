//! End-to-end tests of the real binary.

mod cases;
mod formats;
mod keys;
mod support;
