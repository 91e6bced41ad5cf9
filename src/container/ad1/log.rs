//! The log that FTK Imager leaves beside an image, as `NAME.ad1.txt`. Only it has the case data
//! and the digests of the whole.

use std::path::Path;

use crate::finding::Findings;
use crate::image::shared::imager_log;
use crate::{Algorithm, Digest, Input, Properties, hex};

const DIGESTS_HEADING: &str = "[Computed Hashes]";
const DIGESTS: [(&str, Algorithm); 2] =
    [("MD5 checksum:", Algorithm::Md5), ("SHA1 checksum:", Algorithm::Sha1)];
const FIELDS: [(&str, &str); 6] = [
    ("Case Number:", "case_number"),
    ("Evidence Number:", "evidence_number"),
    ("Unique Description:", "description"),
    ("Examiner:", "examiner"),
    ("Notes:", "notes"),
    ("Created By", "software"),
];

pub(super) struct Log {
    name: String,
    fields: Properties,
    pub(super) digests: Vec<Digest>,
}

impl Log {
    pub(super) fn beside(input: &Input, first_name: &Path, findings: &Findings) -> Option<Self> {
        let log = imager_log::beside(input, first_name).inspect_err(|error| {
            findings.note(format_args!("the imager's log is left out: {}", error.cause()));
        });
        let (name, text) = log.ok()??;
        // What the examiner typed comes first, and may hold any label.
        let (case, computed) = text.rsplit_once(DIGESTS_HEADING).unwrap_or((&text, ""));
        let field = |(label, key)| Some((key, value_of(case, label)?));
        let digest = |(label, algorithm)| {
            Some(Digest::new(algorithm, &hex::decode(value_of(computed, label)?)?))
        };
        Some(Self {
            name,
            fields: FIELDS.into_iter().filter_map(field).collect(),
            digests: DIGESTS.into_iter().filter_map(digest).collect(),
        })
    }

    pub(super) fn describe(&self) -> Properties {
        let digest = |it: &Digest| (format!("image_{}", it.algorithm()), it.to_string());
        let named = Properties::new().with("log", self.name.as_str());
        named.and(self.fields.clone()).and(self.digests.iter().map(digest).collect())
    }
}

fn value_of<'a>(text: &'a str, label: &str) -> Option<&'a str> {
    let value = text.lines().find_map(|line| line.trim_start().strip_prefix(label))?;
    Some(value.trim()).filter(|value| !value.is_empty())
}
