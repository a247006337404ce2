//! Joins a ranker to a table in memory, and compares it with a plain sort.

mod model;
mod properties;
mod scale;
mod table;
