//! `sonik._native`: the driver, the worker, the client and the command, as the Python package calls them.
//!
//! Tables cross through Arrow's PyCapsule interface, and no call holds the GIL while it works or waits.
//! `sonik/_native.pyi` has the Python signatures. This crate is internal to sonik.
#![cfg(feature = "extension")]

mod batches;
mod client;
mod command;
mod digest;
mod driver;
mod faults;
mod job;
mod key_file;
mod local;
mod options;
mod partitions;
mod quantiles;
mod rank_file;
mod ranker;
mod runtime;
mod secret;
mod server;

#[pyo3::pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    const MOST_ROWS_ON_ONE_THREAD: usize = crate::local::MOST_ROWS_ON_ONE_THREAD;

    #[pymodule_export]
    use crate::{
        client::Connection,
        command::run_command,
        digest::Digest,
        job::Job,
        local::{quantile_here, rank_here, rank_numbers},
        options::key_columns,
        ranker::rank_range,
        secret::Secret,
        server::{Server, outlast, read_ranks},
    };
}
