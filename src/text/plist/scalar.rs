//! Numbers, dates and bytes as the text encodings spell them.

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

use super::Value;
use crate::{Timestamp, Zone};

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
    or_unreadable(timestamp(text.trim()).map(Value::Date), text, "a date")
}

/// ISO 8601, where Apple lets the smaller units be left out, or GNUstep's form with spaces.
fn timestamp(text: &str) -> Option<Timestamp> {
    let (day, clock) = text.split_once(['T', ' ']).unwrap_or((text.trim_end_matches('Z'), ""));
    let (clock, zone) = clock.split_at(clock.find(['Z', '+', '-']).unwrap_or(clock.len()));
    let (clock, fraction) = clock.trim_end().split_once('.').unwrap_or((clock.trim_end(), ""));
    let (year, day) = day.split_once('-').unwrap_or((day, ""));
    let ([month, day], [hour, minute, second]) = (fields(day, '-', 1)?, fields(clock, ':', 0)?);
    let year = year.parse().ok().filter(|_| year.len() == 4)?;
    let mut time = Timestamp::from_civil((year, month, day), (hour, minute, second))?;
    if !fraction.is_empty() {
        let digits = fraction.get(..fraction.len().min(9))?;
        time = time.with_fraction(digits.parse().ok()?, digits.len() as u8);
    }
    if matches!(zone, "" | "Z") {
        return Some(time.in_zone(Zone::Utc));
    }
    let offset: i16 = zone.replace(':', "").parse().ok().filter(|_| zone.len() >= 5)?;
    Some(time.in_zone(Zone::Offset(offset / 100 * 60 + offset % 100)))
}

fn fields<const N: usize>(text: &str, separator: char, absent: u8) -> Option<[u8; N]> {
    let mut numbers = [absent; N];
    for (index, field) in text.split_terminator(separator).enumerate() {
        *numbers.get_mut(index)? = field.parse().ok()?;
    }
    Some(numbers)
}
