//! The core, the jobs, and the formats of the main job: raw, EWF, partition tables and ext.

#[path = "../common/mod.rs"]
mod common;

mod api;
mod bsd;
mod choosing;
#[cfg(feature = "cli")]
mod command_line;
mod ewf;
mod ewf_builder;
mod ewf_damage;
mod ext;
mod ext_unlisted;
mod interruption;
mod jobs;
mod journal;
mod keys;
mod ldm;
mod listed;
mod manifest;
mod memory;
#[cfg(all(feature = "cli", target_os = "linux"))]
mod mount;
#[cfg(all(feature = "cli", target_os = "linux"))]
mod outputs;
mod paths;
mod remote;
mod roots;
#[cfg(all(feature = "cli", target_os = "linux"))]
mod share;
mod sources;
mod splitraw;
mod vocabulary;
mod volumes;
#[cfg(windows)]
mod windows;
