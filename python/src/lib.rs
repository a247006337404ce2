//! `sonik._native`: the driver, the worker and the client, as the Python package calls them.
//!
//! Tables cross through Arrow's PyCapsule interface, and no call holds the GIL while it works or waits.
//! `sonik/_native.pyi` has the Python signatures. This crate is internal to sonik.
#![cfg(feature = "extension")]

mod batches;
mod client;
mod faults;
mod job;
mod options;
mod partitions;
mod runtime;
mod secret;
mod server;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyo3::pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use crate::{
        client::Connection,
        job::{rank_here, rank_on_servers},
        options::key_columns,
        secret::Secret,
        server::{Server, outlast, read_ranks},
    };
}
