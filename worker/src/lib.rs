//! Serves the bit planes of shards and writes their ranks.
//!
//! A [`WorkerService`] takes shards from a [`Catalog`] and hands results to a [`Publisher`].
//! This crate is internal to sonik.

mod batches;
pub mod daemon;
mod key;
mod publish;
mod ranks;
mod service;
mod source;

pub use publish::{Publisher, RankedShard};
pub use service::WorkerService;
pub use sonik_shards::NewColumns;
pub use source::{ArrowSource, Catalog, FileSource, Reading, Source};
