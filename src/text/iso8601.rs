//! Times such as `2016-12-07T03:40:12.19+01:00`.

use crate::{Timestamp, Zone};

/// The smaller units may be left out, as Apple allows, and spaces may separate, as in GNUstep.
/// `unstated` is the zone of a time that names none.
pub(crate) fn parse(text: &str, unstated: Zone) -> Option<Timestamp> {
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
        return Some(time.in_zone(if zone.is_empty() { unstated } else { Zone::Utc }));
    }
    let offset: i16 = zone.replace(':', "").parse().ok().filter(|_| zone.len() >= 5)?;
    let (hours @ -23..24, minutes @ -59..60) = (offset / 100, offset % 100) else { return None };
    Some(time.in_zone(Zone::Offset(hours * 60 + minutes)))
}

fn fields<const N: usize>(text: &str, separator: char, absent: u8) -> Option<[u8; N]> {
    let mut numbers = [absent; N];
    for (index, field) in text.split_terminator(separator).enumerate() {
        *numbers.get_mut(index)? = field.parse().ok()?;
    }
    Some(numbers)
}
