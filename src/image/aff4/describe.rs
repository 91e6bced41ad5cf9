//! What `info` shows of a set: its volumes, its streams and the case data.

use super::resource::Resource;
use super::set::Set;
use super::stream::Geometry;
use crate::{Properties, Value};

const MOST_SHOWN: usize = 64;
/// The case data, under the keys that EWF has for it, and the terms that it is found by.
const CASE_FIELDS: [(&str, &str); 5] = [
    ("case_number", "case_number"),
    ("case_name", "case_name"),
    ("evidence_number", "evidence_number"),
    ("description", "case_description"),
    ("examiner", "examiner"),
];
const DEVICE_FIELDS: [(&str, [&str; 2]); 2] =
    [("model", ["disk_model", "model"]), ("serial_number", ["disk_serial", "serial"])];

impl Set {
    /// `disk` is the image that the set is opened as, if any.
    pub(crate) fn properties(&self, disk: Option<&Resource<'_>>) -> Properties {
        let (mut notes, mut streams) = (Vec::new(), Vec::new());
        for (_, resource) in self.resources() {
            if resource.is(&["case_details", "case_notes", "time_stamps"]) {
                notes.extend((notes.len() < MOST_SHOWN).then_some(resource));
            } else if resource.is_stream() && (disk.is_some() || !resource.is_image()) {
                streams
                    .extend((streams.len() < MOST_SHOWN).then(|| self.stream(&resource)).flatten());
            }
        }
        notes.sort_by_key(|note| note.time("timestamp").map(|time| time.unix_seconds()));
        let text = |it: &Resource<'_>, term: &str| {
            it.text(term).map(|it| String::from_utf8_lossy(it).into_owned())
        };
        let first = |term: &str| notes.iter().chain(disk).find_map(|it| text(it, term));
        let case = CASE_FIELDS.iter().filter_map(|(key, term)| Some((*key, first(term)?)));
        let device =
            DEVICE_FIELDS.map(|(key, terms)| Some((key, terms.into_iter().find_map(first)?)));
        let volume = &self.volumes[0];
        let version = volume.stated("major").zip(volume.stated("minor"));
        let shown_above: Vec<_> = (CASE_FIELDS.iter().map(|(_, term)| *term))
            .chain(DEVICE_FIELDS.iter().flat_map(|(_, terms)| *terms))
            .collect();
        (case.chain(device.into_iter().flatten()).collect::<Properties>())
            .with_list("notes", notes.iter().filter_map(|note| text(note, "notes")))
            .with_some("acquired", notes.iter().find_map(|note| note.time("start_time")))
            .with_some("software", volume.stated("tool"))
            .with_some("version", version.map(|(major, minor)| format!("{major}.{minor}")))
            .with("volume", volume.name.as_str())
            .with("segments", self.volumes.len())
            .with_some(
                "image",
                disk.map(|disk| {
                    Properties::new().with("name", disk.name()).and(disk.properties(&shown_above))
                }),
            )
            .with_list("streams", streams)
    }

    fn stream(&self, stream: &Resource<'_>) -> Option<Properties> {
        let geometry = Geometry::of(self, stream).ok()?;
        Some(
            Properties::new()
                .with("name", stream.name())
                .with("size", Value::Size(geometry.len))
                .with("chunk_size", Value::Size(geometry.chunk_len))
                .with("compression", geometry.method.name())
                .and(stream.properties(&["size", "chunk_size"])),
        )
    }
}
