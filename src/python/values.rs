//! Properties in the form that `--json` gives them, and times.

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sondage::{Digest, Properties, Timestamp, Value, Zone};

const BILLION: i128 = 1_000_000_000;

pub(super) fn object(py: Python<'_>, value: &Value) -> PyResult<Py<PyAny>> {
    match value {
        Value::Bool(value) => value.into_py_any(py),
        Value::Unsigned(value) | Value::Size(value) => value.into_py_any(py),
        Value::Signed(value) => value.into_py_any(py),
        Value::Float(value) if value.is_finite() => value.into_py_any(py),
        Value::Text(text) => text.into_py_any(py),
        Value::List(items) => {
            items.iter().map(|it| object(py, it)).collect::<PyResult<Vec<_>>>()?.into_py_any(py)
        }
        Value::Map(map) => dictionary(py, map),
        other => other.to_string().into_py_any(py),
    }
}

pub(super) fn dictionary(py: Python<'_>, properties: &Properties) -> PyResult<Py<PyAny>> {
    let made = PyDict::new(py);
    properties.iter().try_for_each(|(key, value)| made.set_item(key, object(py, value)?))?;
    made.into_py_any(py)
}

pub(super) fn by_algorithm(digests: &[Digest]) -> Properties {
    digests.iter().map(|it| (it.algorithm().name(), it.to_string())).collect()
}

/// Nanoseconds since 1970, and the zone in minutes east if it is known.
pub(super) fn instant(time: Timestamp) -> (i128, Option<i16>) {
    let minutes = match time.zone() {
        Zone::Utc => Some(0),
        Zone::Offset(minutes) => Some(minutes),
        _ => None,
    };
    (i128::from(time.unix_seconds()) * BILLION + i128::from(time.nanoseconds()), minutes)
}

pub(super) fn timestamp(nanoseconds: i128) -> Timestamp {
    let seconds = nanoseconds.div_euclid(BILLION).clamp(i64::MIN.into(), i64::MAX.into());
    Timestamp::from_unix(seconds as i64).with_fraction(nanoseconds.rem_euclid(BILLION) as u32, 9)
}
