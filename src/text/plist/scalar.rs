//! Numbers, dates and bytes as the text encodings spell them.

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

use super::Value;
use crate::Zone;
use crate::text::iso8601;

/// How much of a bad value its stand-in quotes.
const LONGEST_QUOTE: usize = 64;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

fn or_unreadable(value: Option<Value>, text: &str, kind: &str) -> Value {
    value.unwrap_or_else(|| {
        Value::Unreadable(format!("\"{:.LONGEST_QUOTE$}\" is not {kind}", text.trim()))
    })
}

pub(super) fn integer(text: &str) -> Value {
    let trimmed = text.trim();
    let digits = trimmed.strip_prefix(['-', '+']).unwrap_or(trimmed);
    let magnitude = match digits.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => u128::from_str_radix(digits, 16),
        _ => digits.parse(),
    };
    let number = magnitude.ok().and_then(|magnitude| match trimmed.starts_with('-') {
        true => 0i128.checked_sub_unsigned(magnitude),
        false => magnitude.try_into().ok(),
    });
    or_unreadable(number.map(Value::Integer), text, "an integer")
}

pub(super) fn real(text: &str) -> Value {
    or_unreadable(text.trim().parse().ok().map(Value::Real), text, "a real number")
}

pub(super) fn base64(text: &str) -> Value {
    let mut digits = Vec::with_capacity(text.len());
    text.split_ascii_whitespace().for_each(|line| digits.extend_from_slice(line.as_bytes()));
    or_unreadable(BASE64.decode(digits).ok().map(|it| Value::Data(it.into())), text, "base64")
}

pub(super) fn date(text: &str) -> Value {
    or_unreadable(iso8601::parse(text.trim(), Zone::Utc).map(Value::Date), text, "a date")
}
