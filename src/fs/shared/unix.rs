//! What the file systems of Unix have in common.

use crate::{Properties, Value};

/// No system makes a longer target of a link.
pub(crate) const LONGEST_LINK: u64 = 64 << 10;

const MAJOR: &str = "device_major";
const MINOR: &str = "device_minor";

impl Properties {
    /// Adds the major and the minor number of a device.
    pub(crate) fn with_device<T: Into<Value>>(self, numbers: Option<(T, T)>) -> Self {
        numbers
            .into_iter()
            .fold(self, |all, (major, minor)| all.with(MAJOR, major).with(MINOR, minor))
    }
}

/// The numbers that the details of a device hold.
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) fn device_in(details: &Properties) -> Option<(u64, u64)> {
    details.get(MAJOR)?.as_u64().zip(details.get(MINOR)?.as_u64())
}
