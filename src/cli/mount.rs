//! `mount`.

use sondage::Result;

use super::arguments::Mount;
use super::console::Console;

#[cfg(target_os = "linux")]
pub(crate) fn mount(arguments: &Mount, console: &mut Console) -> Result<()> {
    use std::collections::HashSet;
    use std::sync::{Arc, Mutex, PoisonError};

    use super::console::tell;

    let target = &arguments.target;
    let evidence = console.open(target)?.enter(&target.path)?;
    // The kernel asks for a damaged range again and again, and once is enough to tell.
    let told = Arc::new(Mutex::new(HashSet::new()));
    let errors = told.clone();
    let mount = target.job().allow_other(arguments.allow_other).mount(
        &evidence,
        &arguments.mountpoint,
        move |error| {
            if errors.lock().unwrap_or_else(PoisonError::into_inner).insert(error.to_string()) {
                tell(error);
            }
        },
    )?;
    let handle = mount.clone();
    super::signals::on_signal(move || _ = handle.unmount().inspect_err(|error| tell(error)))?;
    tell(format_args!("mounted on {}; Ctrl-C unmounts", arguments.mountpoint.display()));
    mount.wait();
    if !told.lock().unwrap_or_else(PoisonError::into_inner).is_empty() {
        console.set_failed();
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn mount(_: &Mount, _: &mut Console) -> Result<()> {
    Err(sondage::Error::new(
        sondage::ErrorKind::Unsupported,
        "mounting needs Linux; `extract` and `export` work everywhere",
    ))
}
