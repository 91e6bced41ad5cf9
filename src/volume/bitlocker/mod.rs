//! BitLocker, from Vista to Windows 11, and BitLocker To Go.
//!
//! A password, a recovery password, a startup key, a clear key or the volume key unlocks it, also
//! where only used space is encrypted or a conversion is under way. Protectors that need a TPM or
//! a private key are listed, and not opened.

mod boot;
mod entries;
mod layout;
mod metadata;
mod method;
mod password;
mod protector;
mod regions;
mod unlock;

use self::boot::{Boot, begins_file_system};
use self::layout::Plan;
use self::metadata::{Metadata, State};
use self::method::Method;
use self::protector::Protector;
use self::unlock::Lock;
use crate::finding::Findings;
use crate::format::Cover;
use crate::{Confidence, Error, Finding, Format, Guid, Input, Layer, Probe, Properties};
use crate::{Result, Source, Timestamp, Value};

const FORMAT: &str = "bitlocker";

pub(crate) fn format() -> Format {
    Format::cover(FORMAT, "BitLocker and BitLocker To Go", probe, BitLocker::open)
        .measured(stated_len)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Certain.when(probe.record(0).and_then(Boot::parse).is_some())
}

fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    let boot = probe.record(0).and_then(Boot::parse)?;
    let metadata = Metadata::choose(probe.source(), &boot, &Findings::new(FORMAT)).ok()?;
    Some(volume_len(&boot, &metadata).unwrap_or(u64::MAX))
}

/// After Vista, only a volume that is all encrypted tells its length.
fn volume_len(boot: &Boot, metadata: &Metadata) -> Option<u64> {
    let is_whole = matches!(metadata.state(), Ok(State::Encrypted));
    let encrypted = Some(metadata.header.encrypted_len.get()).filter(|len| is_whole && *len > 0);
    boot.mft_and_end.map(|(_, end)| end).or(encrypted)
}

struct BitLocker {
    boot: Boot,
    metadata: Metadata,
    /// The plain volume, and the kind of secret that it took.
    inside: Result<(Source, Option<&'static str>)>,
    findings: Findings,
}

impl BitLocker {
    fn open(input: &Input) -> Result<Self> {
        let (source, findings) = (input.source(), Findings::new(FORMAT));
        let boot = Boot::parse(source.read_record(0)?)
            .ok_or_else(|| Error::unrecognised(FORMAT, "there is no header of BitLocker"))?;
        boot.check()?;
        let metadata = Metadata::choose(source, &boot, &findings)?;
        if let Some(missing @ 1..) =
            volume_len(&boot, &metadata).and_then(|len| len.checked_sub(source.len()))
        {
            findings.damage(format_args!("the last {missing} bytes of the volume are missing"));
        }
        let inside = Self::unlock(input, &boot, &metadata, &findings);
        if let Ok((volume, _)) = &inside
            && volume.read_record(0).is_ok_and(|first: [u8; 512]| !begins_file_system(&first))
        {
            findings.note("the decrypted volume does not begin with a boot sector");
        }
        Ok(Self { boot, metadata, inside, findings })
    }

    fn unlock(
        input: &Input,
        boot: &Boot,
        metadata: &Metadata,
        findings: &Findings,
    ) -> Result<(Source, Option<&'static str>)> {
        let plan = Plan::new(input, boot, metadata, findings)?;
        if metadata.state()? == State::Decrypted {
            return Ok((plan.into_source(input.source().clone()), None));
        }
        let sector_len = boot.sector_len as usize;
        let (decrypted, means) =
            Lock { input, metadata, plan: &plan, sector_len, findings }.open()?;
        Ok((plan.into_source(decrypted), Some(means)))
    }
}

impl Layer for BitLocker {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let Metadata { header, set, .. } = &self.metadata;
        let encrypted_len = Some(header.encrypted_len.get()).filter(|len| *len > 0);
        let protectors = Protector::all(self.metadata.entries());
        Properties::new()
            .with("version", header.version.get())
            .with("id", Guid::from_le_bytes(set.id))
            .with_some("description", self.metadata.description())
            .with_some("created", Timestamp::from_filetime(set.created.get()))
            .with_some("cipher", Method::new(set.method.get()).ok().map(|it| it.to_string()))
            .with("sector_size", self.boot.sector_len)
            .with("state", self.metadata.state_name())
            .with_some("encrypted_size", encrypted_len.map(Value::Size))
            .with("used_space_only", self.boot.region_lists.is_some())
            .with("to_go", self.boot.is_to_go)
            .with_list("protectors", protectors.map(|it| it.properties()))
            .with_some("unlocked_by", self.inside.as_ref().ok().and_then(|(_, means)| *means))
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }
}

impl Cover for BitLocker {
    fn inside(&self) -> Result<Source> {
        self.inside.clone().map(|(volume, _)| volume)
    }

    fn sector_size(&self) -> Option<u32> {
        Some(self.boot.sector_len as u32)
    }
}
