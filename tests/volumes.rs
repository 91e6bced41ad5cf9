//! Partition tables.
mod common;
