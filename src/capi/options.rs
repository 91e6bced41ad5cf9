//! The options for opening.

use std::ffi::{c_char, c_int, c_void};
use std::str::FromStr;

use sondage::{Job, Limit, OpenOptions, Result};

use super::boundary::{free, given, guarded, invalid, path, text};
use super::error::sondage_error;

/// How to open evidence. Where one is asked for, NULL stands for the defaults.
pub struct sondage_options(OpenOptions);

pub(super) fn or_default(options: Option<&sondage_options>) -> OpenOptions {
    options.map_or_else(|| OpenOptions::new().first_pass(&Job::new()), |it| it.0.clone())
}

#[unsafe(no_mangle)]
pub extern "C" fn sondage_options_new() -> Box<sondage_options> {
    Box::new(sondage_options(or_default(None)))
}

/// Sets an option by the name of the command's flag, and gives 0 or -1.
///
/// "password", "with" and "search-dir" add to what was set before. The others are "snapshot",
/// "format", "sector-size", "code-page", "cache-size", the name of a limit, and "replay" and
/// "remote", which take "true" or "false".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_options_set(
    options: Option<&mut sondage_options>,
    name: *const c_char,
    value: *const c_char,
    error: *mut *mut sondage_error,
) -> c_int {
    unsafe {
        change(options, error, |options| match text(name)? {
            "with" => Ok(options.with(path(value)?)),
            "search-dir" => Ok(options.search_dir(path(value)?)),
            name => with_text(options, name, text(value)?),
        })
    }
}

/// Adds the contents of a key file, or else the key of a volume's data itself. Gives 0 or -1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_options_add_key(
    options: Option<&mut sondage_options>,
    bytes: *const c_void,
    size: usize,
    is_key_file: bool,
    error: *mut *mut sondage_error,
) -> c_int {
    unsafe {
        change(options, error, |options| {
            let key = given(
                (!bytes.is_null()).then(|| std::slice::from_raw_parts(bytes.cast::<u8>(), size)),
            )?;
            Ok(if is_key_file { options.key_file(key) } else { options.key(key) })
        })
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn sondage_options_free(options: Option<Box<sondage_options>>) {
    free(options);
}

unsafe fn change(
    options: Option<&mut sondage_options>,
    error: *mut *mut sondage_error,
    changed: impl FnOnce(OpenOptions) -> Result<OpenOptions>,
) -> c_int {
    let call = || {
        let options = given(options)?;
        changed(options.0.clone()).map(|changed| options.0 = changed)
    };
    unsafe { guarded(error, call) }.map_or(-1, |()| 0)
}

fn with_text(options: OpenOptions, name: &str, value: &str) -> Result<OpenOptions> {
    Ok(match name {
        "password" => options.password(value),
        "snapshot" => options.snapshot(value),
        "format" => options.format(value),
        "sector-size" => options.sector_size(parsed(name, value)?),
        "code-page" => options.code_page(parsed(name, value)?),
        "cache-size" => options.cache_size(parsed(name, value)?),
        "replay" => options.replay(parsed(name, value)?),
        "remote" => options.remote(parsed(name, value)?),
        _ => {
            let limit = Limit::ALL.iter().find(|limit| limit.name() == name);
            let unknown = || invalid(format_args!("there is no option \"{name}\""));
            options.limit(*limit.ok_or_else(unknown)?, parsed(name, value)?)
        }
    })
}

fn parsed<T: FromStr>(name: &str, value: &str) -> Result<T> {
    value.parse().map_err(|_| invalid(format_args!("\"{value}\" is no value for \"{name}\"")))
}
