//! Times that keep their stored precision and know what they know about their zone.

use std::fmt::{self, Display};
use std::time::{Duration, SystemTime};

use jiff::civil::DateTime;
use jiff::tz::Offset;

const NANOS_PER_SECOND: u32 = 1_000_000_000;
/// The Gregorian calendar repeats after 400 years.
const SECONDS_PER_CYCLE: i64 = 146_097 * 86_400;
const SECONDS_FROM_1601: i64 = 11_644_473_600;
const SECONDS_FROM_1904: i64 = 2_082_844_800;

/// What a stored time says about its zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Zone {
    /// The time is UTC.
    Utc,
    /// The time was stored with this offset from UTC, in minutes east.
    Offset(i16),
    /// The time is that of some wall clock. It is never moved by the zone of this machine.
    Local,
}

/// A time from evidence.
///
/// It prints as RFC 3339 with as many fraction digits as were stored: in UTC with `Z` when the
/// zone is known, and with no suffix when it is not.
///
/// ```
/// use sondage::{Timestamp, Zone};
///
/// let time = Timestamp::from_unix(86_400).with_fraction(25, 2);
/// assert_eq!(time.to_string(), "1970-01-02T00:00:00.25Z");
/// assert_eq!(time.in_zone(Zone::Local).to_string(), "1970-01-02T00:00:00.25");
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Timestamp {
    seconds: i64,
    nanoseconds: u32,
    digits: u8,
    zone: PackedZone,
}

/// A [`Zone`] in two bytes, which keeps a time in sixteen.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct PackedZone(i16);

impl PackedZone {
    const UTC: Self = Self(i16::MIN);
    const LOCAL: Self = Self(i16::MAX);
}

impl Timestamp {
    /// Whole seconds since 1970 in UTC.
    pub fn from_unix(seconds: i64) -> Self {
        Self { seconds, nanoseconds: 0, digits: 0, zone: PackedZone::UTC }
    }

    /// A wall-clock reading of unknown zone, if there is such a day and time.
    pub fn from_civil(date: (i16, u8, u8), time: (u8, u8, u8)) -> Option<Self> {
        let [month, day, hour, minute, second] =
            [date.1, date.2, time.0, time.1, time.2].map(u8::cast_signed);
        let civil = DateTime::new(date.0, month, day, hour, minute, second, 0).ok()?;
        let seconds = civil.duration_since(jiff::civil::date(1970, 1, 1).into()).as_secs();
        Some(Self::from_unix(seconds).in_zone(Zone::Local))
    }

    /// Sets the fraction, in units of 10<sup>-digits</sup> seconds. Whole seconds carry over.
    #[must_use]
    pub fn with_fraction(mut self, fraction: u32, digits: u8) -> Self {
        self.digits = digits.min(9);
        let units_per_second = 10u32.pow(self.digits.into());
        self.seconds = self.seconds.saturating_add((fraction / units_per_second).into());
        self.nanoseconds = fraction % units_per_second * (NANOS_PER_SECOND / units_per_second);
        self
    }

    /// Says in which zone the stored clock reading was taken.
    #[must_use]
    pub fn in_zone(mut self, zone: Zone) -> Self {
        let clock = self.seconds.saturating_add(self.offset_seconds());
        self.zone = match zone {
            Zone::Utc => PackedZone::UTC,
            Zone::Offset(minutes) => PackedZone(minutes.clamp(i16::MIN + 1, i16::MAX - 1)),
            Zone::Local => PackedZone::LOCAL,
        };
        self.seconds = clock.saturating_sub(self.offset_seconds());
        self
    }

    /// A Windows FILETIME: ticks of 100 ns since 1601 in UTC, where 0 means none.
    pub(crate) fn from_filetime(ticks: u64) -> Option<Self> {
        let seconds = (ticks / 10_000_000).cast_signed() - SECONDS_FROM_1601;
        (ticks != 0).then(|| Self::from_unix(seconds).with_fraction((ticks % 10_000_000) as u32, 7))
    }

    /// Seconds since 1904, where 0 means none.
    pub(crate) fn from_mac(seconds: u32, zone: Zone) -> Option<Self> {
        (seconds != 0)
            .then(|| Self::from_unix(i64::from(seconds) - SECONDS_FROM_1904).in_zone(zone))
    }

    /// The packed local date and time of DOS.
    pub(crate) fn from_dos(date: u16, time: u16) -> Option<Self> {
        Self::from_civil(
            (1980 + (date >> 9).cast_signed(), (date >> 5 & 15) as u8, (date & 31) as u8),
            ((time >> 11) as u8, (time >> 5 & 63) as u8, (time & 31) as u8 * 2),
        )
    }

    /// Seconds since 1970 in UTC. A [`Zone::Local`] time counts as if its clock showed UTC.
    pub fn unix_seconds(self) -> i64 {
        self.seconds
    }

    /// The nanoseconds after [`unix_seconds`](Self::unix_seconds).
    pub fn nanoseconds(self) -> u32 {
        self.nanoseconds
    }

    /// How many decimal digits of a second the format stores.
    pub fn fraction_digits(self) -> u8 {
        self.digits
    }

    /// What is known about the zone.
    pub fn zone(self) -> Zone {
        match self.zone {
            PackedZone::UTC => Zone::Utc,
            PackedZone::LOCAL => Zone::Local,
            PackedZone(minutes) => Zone::Offset(minutes),
        }
    }

    /// The same instant, if the host can represent it.
    pub fn to_system_time(self) -> Option<SystemTime> {
        let whole = Duration::from_secs(self.seconds.unsigned_abs());
        let second = match self.seconds {
            0.. => SystemTime::UNIX_EPOCH.checked_add(whole),
            _ => SystemTime::UNIX_EPOCH.checked_sub(whole),
        };
        second?.checked_add(Duration::from_nanos(self.nanoseconds.into()))
    }

    fn offset_seconds(self) -> i64 {
        if let Zone::Offset(minutes) = self.zone() { i64::from(minutes) * 60 } else { 0 }
    }
}

impl Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Forged times lie far outside the calendar library's years, and must still show.
        let within_cycle = jiff::Timestamp::from_second(self.seconds.rem_euclid(SECONDS_PER_CYCLE));
        let civil = Offset::UTC.to_datetime(within_cycle.map_err(|_| fmt::Error)?);
        let year = i64::from(civil.year()) + self.seconds.div_euclid(SECONDS_PER_CYCLE) * 400;
        // Listings print little else, and padded formatting would take a tenth of their time.
        let mut text = *b"0000-00-00T00:00:00";
        let pairs = [
            (year / 100) as i8,
            (year % 100) as i8,
            civil.month(),
            civil.day(),
            civil.hour(),
            civil.minute(),
            civil.second(),
        ];
        for (at, pair) in
            [0, 2, 5, 8, 11, 14, 17].into_iter().zip(pairs.map(|it| it.unsigned_abs() % 100))
        {
            text[at..at + 2].copy_from_slice(&[b'0' + pair / 10, b'0' + pair % 10]);
        }
        let text = str::from_utf8(&text).map_err(|_| fmt::Error)?;
        match year {
            0..=9999 => f.write_str(text)?,
            _ => write!(f, "{year:04}{}", &text[4..])?,
        }
        let digits = f.precision().map_or(self.digits.into(), |most| most.min(self.digits.into()));
        if digits > 0 {
            write!(f, ".{:0digits$}", self.nanoseconds / 10u32.pow(9 - digits as u32))?;
        }
        f.write_str(if self.zone == PackedZone::LOCAL { "" } else { "Z" })
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

/// The four times of an entry. A format leaves out those that it does not store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Times {
    /// When the contents last changed.
    pub modified: Option<Timestamp>,
    /// When the contents were last read.
    pub accessed: Option<Timestamp>,
    /// When the metadata last changed.
    pub changed: Option<Timestamp>,
    /// When the entry was made.
    pub created: Option<Timestamp>,
}
