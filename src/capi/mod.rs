//! The C API. `bindings/c/sondage.h` is made from it, with the comments of its public items.
//!
//! A handle is a `Box` on its way out, and a reference on its way in. What the caller must keep to
//! is said once, at the top of the header.

#![allow(unsafe_code, non_camel_case_types, unreachable_pub, missing_debug_implementations)]
#![allow(clippy::missing_safety_doc)]

mod boundary;
mod entry;
mod error;
mod evidence;
mod options;
mod source;
mod walk;

/// The version of the library, such as "0.2.0".
#[unsafe(no_mangle)]
pub extern "C" fn sondage_version() -> *const std::ffi::c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
