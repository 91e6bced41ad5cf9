//! The case data that the examiner typed, and what the imager added to it.

use std::collections::BTreeMap;

use super::section::{Kind, Section};
use super::segment::Segment;
use super::set::Set;

use crate::finding::Findings;
use crate::text::unicode::marked_unicode;
use crate::text::xml::Element;
use crate::{CodePage, Input, Properties, Result, Timestamp};

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/// A text field of the case data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum CaseField {
    /// The number of the case.
    CaseNumber,
    /// The number of the exhibit.
    EvidenceNumber,
    /// The description of the exhibit.
    Description,
    /// Who made the image.
    Examiner,
    /// The examiner's notes.
    Notes,
    /// The model of the device.
    Model,
    /// The serial number of the device.
    SerialNumber,
    /// The label of the device.
    DeviceLabel,
    /// The process whose memory was acquired.
    ProcessId,
    /// The program that made the image.
    Software,
    /// The version of that program.
    SoftwareVersion,
    /// The system that it ran on.
    OperatingSystem,
}

/// Each field with its property's key, and its keys in the tabbed header, in the XML one and in
/// version 2.
const FIELDS: [(CaseField, &str, [&str; 3]); 12] = [
    (CaseField::CaseNumber, "case_number", ["c", "case_number", "cn"]),
    (CaseField::EvidenceNumber, "evidence_number", ["n", "evidence_number", "en"]),
    (CaseField::Description, "description", ["a", "description", "nm"]),
    (CaseField::Examiner, "examiner", ["e", "examiner_name", "ex"]),
    (CaseField::Notes, "notes", ["t", "notes", "nt"]),
    (CaseField::Model, "model", ["md", "model", "md"]),
    (CaseField::SerialNumber, "serial_number", ["sn", "serial_number", "sn"]),
    (CaseField::DeviceLabel, "device_label", ["l", "device_label", "lb"]),
    (CaseField::ProcessId, "process_id", ["pid", "process_identifier", "pid"]),
    (CaseField::Software, "software", ["acquiry_software"; 3]),
    (CaseField::SoftwareVersion, "software_version", ["av", "acquiry_software_version", "av"]),
    (CaseField::OperatingSystem, "operating_system", ["ov", "acquiry_operating_system", "os"]),
];

#[derive(Default)]
pub(super) struct Case {
    fields: BTreeMap<CaseField, String>,
    pub(super) acquired: Option<Timestamp>,
    system_time: Option<Timestamp>,
    has_password: bool,
}

impl Case {
    /// Each field comes from the first header that has it. `header2` leads, since its times are UTC.
    pub(super) fn read(input: &Input, segments: &Set, findings: &Findings) -> Self {
        let mut case = Self::default();
        for kind in [Kind::Header2, Kind::XmlHeader, Kind::Header, Kind::Case, Kind::Device] {
            for (segment, section) in segments.sections(kind).take(2) {
                match pairs(input, segment, section) {
                    Ok(pairs) => {
                        pairs.iter().for_each(|(key, value)| case.add(key.trim(), value.trim()))
                    }
                    Err(error) => findings.damage(format_args!(
                        "{}: case data: {}",
                        segment.name,
                        error.cause()
                    )),
                }
            }
        }
        case
    }

    fn add(&mut self, key: &str, value: &str) {
        match (key, FIELDS.iter().find(|(_, _, keys)| keys.contains(&key))) {
            _ if value.is_empty() => {}
            (_, Some((field, ..))) => {
                _ = self.fields.entry(*field).or_insert_with(|| value.to_owned())
            }
            ("m" | "acquiry_date" | "tt", _) => {
                self.acquired = self.acquired.or_else(|| parse_time(value))
            }
            ("u" | "system_date" | "at", _) => {
                self.system_time = self.system_time.or_else(|| parse_time(value))
            }
            ("p", _) => self.has_password |= value != "0",
            _ => {}
        }
    }

    pub(super) fn field(&self, field: CaseField) -> Option<&str> {
        self.fields.get(&field).map(String::as_str)
    }

    pub(super) fn properties(&self) -> Properties {
        let fields = FIELDS.iter().filter_map(|(field, key, _)| Some((*key, self.field(*field)?)));
        Properties::from_iter(fields)
            .with_some("acquired", self.acquired)
            .with_some("system_time", self.system_time)
            // Such a password only makes EnCase ask for it: nothing is encrypted.
            .with_some("has_password_hash", self.has_password.then_some(true))
    }
}

/// The keys and values of a section of text.
pub(super) fn pairs(
    input: &Input,
    segment: &Segment,
    section: &Section,
) -> Result<Vec<(String, String)>> {
    let bytes = segment.expand(section, input)?;
    if section.kind == Kind::XmlHeader {
        return Ok(Element::parse(&bytes, input.limits())?
            .children
            .into_iter()
            .map(|it| (it.name, it.text))
            .collect());
    }
    let unmarked = || match (input.code_page(), str::from_utf8(&bytes)) {
        (None, Ok(text)) => text.into(),
        (page, _) => page.unwrap_or(CodePage::WINDOWS_WESTERN).decode(&bytes).into(),
    };
    let text = marked_unicode(&bytes).unwrap_or_else(unmarked);
    // A count and the word `main` come before a line of keys and a line of values.
    let unescape = |field: &str| match segment.variant.is_version_2 {
        true => field.replace('\x01', "\n").replace('\x02', "\r").replace('\x03', "\t"),
        false => field.to_owned(),
    };
    let mut lines = text.lines().skip(2).map(|line| line.split('\t').map(unescape).take(1024));
    Ok(lines
        .next()
        .zip(lines.next())
        .map(|(keys, values)| keys.zip(values).collect())
        .unwrap_or_default())
}

/// Seconds since 1970, or local time as `2002 3 4 10 19 59` or as `Sat Jan 20 18:32:08 2007 CET`.
fn parse_time(text: &str) -> Option<Timestamp> {
    let words: Vec<&str> = text.split([' ', ':']).filter(|word| !word.is_empty()).take(8).collect();
    let (year, month, [day, hour, minute, second]) = match words[..] {
        [seconds] => return seconds.parse().ok().filter(|it| *it != 0).map(Timestamp::from_unix),
        [year, month, day, hour, minute, second] => {
            (year, month.parse().ok()?, [day, hour, minute, second])
        }
        [_, month, day, hour, minute, second, year, ..] => (
            year,
            MONTHS.iter().position(|name| *name == month)? as u8 + 1,
            [day, hour, minute, second],
        ),
        _ => return None,
    };
    let [day, hour, minute, second] = [day, hour, minute, second].map(|number| number.parse().ok());
    // For a time that is not set, EnCase writes the start of 1970 in the imager's zone.
    let date = Some((year.parse().ok()?, month, day?));
    let date = date.filter(|date| !matches!(date, (1970, 1, 1) | (1969, 12, 31)))?;
    Timestamp::from_civil(date, (hour?, minute?, second?))
}
