//! What an encrypted volume comes to once it has been opened, with or without its key.

use crate::finding::Findings;
use crate::format::Cover;
use crate::{Finding, Layer, Properties, Result, Source};

pub(crate) struct EncryptedVolume {
    pub(crate) format: &'static str,
    pub(crate) properties: Properties,
    pub(crate) findings: Findings,
    pub(crate) sector_size: Option<u32>,
    pub(crate) inside: Result<Source>,
}

impl Layer for EncryptedVolume {
    fn format(&self) -> &'static str {
        self.format
    }

    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }
}

impl Cover for EncryptedVolume {
    fn inside(&self) -> Result<Source> {
        self.inside.clone()
    }

    fn sector_size(&self) -> Option<u32> {
        self.sector_size
    }
}
