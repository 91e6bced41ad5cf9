//! AFF4 volumes as Evimetry and c-aff4 write them, from the standard and those programs' habits.

use crate::zip_writer::Writer;

pub(crate) const CHUNK_LEN: usize = 512;
pub(crate) const BEVY_LEN: usize = 4 * CHUNK_LEN;
pub(crate) const STANDARD: &str = "http://aff4.org/Schema#";
pub(crate) const SNAPPY: &str = "http://code.google.com/p/snappy/";

/// The offset, the length, the offset in the target, and the target's number.
pub(crate) type Extent = (u64, u64, u64, u32);

pub(crate) fn snappy(chunk: &[u8]) -> Vec<u8> {
    snap::raw::Encoder::new().compress_vec(chunk).unwrap()
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[derive(Clone)]
pub(crate) struct Volume {
    pub(crate) members: Vec<(String, Vec<u8>)>,
    pub(crate) turtle: String,
}

impl Volume {
    pub(crate) fn new(name: &str) -> Self {
        let turtle = format!(
            "@base <aff4://{name}> .\n@prefix aff4: <{STANDARD}> .\n\
             @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .\n"
        );
        Self { members: Vec::new(), turtle }.with("container.description", format!("aff4://{name}"))
    }

    pub(crate) fn with(mut self, name: &str, data: impl Into<Vec<u8>>) -> Self {
        self.members.push((name.replace("aff4://", "aff4%3A%2F%2F"), data.into()));
        self
    }

    pub(crate) fn saying(mut self, statement: &str) -> Self {
        self.turtle += &format!("{statement} .\n");
        self
    }

    /// Leaves out the members whose names end so.
    pub(crate) fn without(mut self, end: &str) -> Self {
        self.members.retain(|(name, _)| !name.ends_with(end));
        self
    }

    pub(crate) fn member(&mut self, end: &str) -> &mut Vec<u8> {
        &mut self.members.iter_mut().find(|(name, _)| name.ends_with(end)).unwrap().1
    }

    pub(crate) fn bevy(self, stream: &str, number: usize, chunks: &[Vec<u8>]) -> Self {
        let (mut index, mut at) = (Vec::new(), 0u64);
        for chunk in chunks {
            index.extend(at.to_le_bytes().into_iter().chain((chunk.len() as u32).to_le_bytes()));
            at += chunk.len() as u64;
        }
        let name = format!("{stream}/{number:08}");
        self.with(&name, chunks.concat()).with(&format!("{name}.index"), index)
    }

    pub(crate) fn stream(
        self,
        name: &str,
        data: &[u8],
        method: &str,
        pack: fn(&[u8]) -> Vec<u8>,
    ) -> Self {
        let described = self.saying(&format!(
            "<{name}> a aff4:ImageStream ; aff4:size {} ; aff4:chunkSize \"{CHUNK_LEN}\"^^xsd:int ;\n  \
             aff4:chunksInSegment 4 ; aff4:compressionMethod <{method}> ; aff4:stored <>",
            data.len()
        ));
        data.chunks(BEVY_LEN).enumerate().fold(described, |volume, (number, bevy)| {
            volume.bevy(name, number, &bevy.chunks(CHUNK_LEN).map(pack).collect::<Vec<_>>())
        })
    }

    /// With the image that it is the data of.
    pub(crate) fn map(self, name: &str, len: u64, targets: &[&str], extents: &[Extent]) -> Self {
        let entry = |(start, len, at, target): &Extent| {
            [start, len, at]
                .into_iter()
                .flat_map(|it| it.to_le_bytes())
                .chain(target.to_le_bytes())
                .collect::<Vec<_>>()
        };
        let targets = targets.join("\n").replace('#', STANDARD);
        self.with(&format!("{name}/map"), extents.iter().flat_map(entry).collect::<Vec<_>>())
            .with(&format!("{name}/idx"), targets)
            .saying(&format!("<{name}> a aff4:Map ; aff4:size {len} ; aff4:stored <>"))
            .saying(&format!(
                "<aff4://disk> a aff4:Image , aff4:DiskImage ; aff4:dataStream <{name}>"
            ))
    }

    pub(crate) fn finish(&self) -> Vec<u8> {
        let mut archive = Writer::default();
        self.members.iter().for_each(|(name, data)| _ = archive.store(name, data));
        archive.store("information.turtle", self.turtle.as_bytes());
        archive.finish()
    }
}
