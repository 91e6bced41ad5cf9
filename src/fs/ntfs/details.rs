//! The fields of the volume and of a file that `info` shows.

use super::attribute::{Body, kind};
use super::file::File;
use super::mft::{Mft, number};
use super::record::{Guard, unguard};
use super::reparse::{self, ReparsePoint};
use super::{Volume, security, wof};
use crate::finding::Findings;
use crate::fs::shared::file_attributes::flag_names;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at, records};
use crate::text::unicode::{utf16_field, utf16_le};
use crate::{Guid, Input, Properties, Result, Times, Value};

const IS_DIRTY: u16 = 1;
const RESTART_SIGNATURE: [u8; 4] = *b"RSTR";
const RESTART_PAGE_LEN: usize = 4096;
const NO_CLIENT: u16 = 0xffff;
const LOG_IS_CLEAN: u16 = 2;
const OBJECT_ID_KEYS: [&str; 4] =
    ["object_id", "birth_volume_id", "birth_object_id", "birth_domain_id"];

#[derive(FromBytes)]
#[repr(C)]
struct VolumeInformation {
    _reserved: Le64,
    major_version: u8,
    minor_version: u8,
    flags: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct RestartPage {
    _guard: Guard,
    _chkdsk_sequence_number: Le64,
    _page_lens: [Le32; 2],
    area_at: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct RestartArea {
    sequence_number: Le64,
    _clients: Le16,
    _first_free_client: Le16,
    first_active_client: Le16,
    flags: Le16,
}

/// Reads the volume's own fields, and notes whether it was in use when it was copied.
pub(super) fn of_volume(mft: &Mft, input: &Input, findings: &Findings) -> Properties {
    let file = mft.file(number::VOLUME).inspect_err(|error| findings.damage(error.cause())).ok();
    let value = |kind| file.as_ref()?.resident(kind, "");
    let information = value(kind::VOLUME_INFORMATION).and_then(|it| record_at(it, 0));
    let is_dirty =
        information.as_ref().map(|it: &VolumeInformation| it.flags.get() & IS_DIRTY != 0);
    if is_dirty == Some(true) {
        findings.note("the volume is marked as dirty");
    }
    match log_is_open(mft) {
        Ok(true) => findings
            .note(format_args!("the volume was not unmounted; $LogFile {}", input.not_replayed())),
        Ok(false) => {}
        Err(error) => findings.note(format_args!("$LogFile cannot be read: {}", error.cause())),
    }

    let geometry = &mft.geometry;
    Properties::new()
        .with_some(
            "version",
            information.map(|it| format!("{}.{}", it.major_version, it.minor_version)),
        )
        .with_some("label", file.as_ref().and_then(label))
        .with("serial_number", format!("{:016X}", geometry.serial_number))
        .with("size", Value::Size(geometry.len))
        .with("sector_size", Value::Size(geometry.sector_len))
        .with("cluster_size", Value::Size(geometry.cluster_len))
        .with("record_size", Value::Size(geometry.record_len))
        .with("records", mft.len())
        .with("mft_offset", geometry.mft_at)
        .with_some("created", file.as_ref().and_then(|it| it.information()?.times.decode().created))
        .with_some("dirty", is_dirty)
}

pub(super) fn label(volume: &File) -> Option<String> {
    let label = utf16_field(utf16_le(volume.resident(kind::VOLUME_NAME, "")?));
    Some(label).filter(|label| !label.is_empty())
}

/// Whether the later of the two restart pages says that changes may be pending.
fn log_is_open(mft: &Mft) -> Result<bool> {
    let log = mft.required(&mft.file(number::LOG_FILE)?, kind::DATA, "")?;
    let mut pages = log.read_vec(0, 2 * RESTART_PAGE_LEN)?;
    let areas = pages.chunks_mut(RESTART_PAGE_LEN).filter_map(|page| {
        unguard(page, RESTART_SIGNATURE).ok()?;
        record_at::<RestartArea>(page, record_at::<RestartPage>(page, 0)?.area_at.get().into())
    });
    Ok(areas.max_by_key(|area| area.sequence_number.get()).is_some_and(|area| {
        area.first_active_client.get() != NO_CLIENT && area.flags.get() & LOG_IS_CLEAN == 0
    }))
}

pub(super) fn of_file(file: &File, volume: &Volume) -> Result<Properties> {
    let (header, later) = (&file.base.header, file.later_information());
    let [owner, group] = security::owner_and_group(file, &volume.mft)?;
    let point = ReparsePoint::of(file, &volume.mft)?;
    let names = file.names().map(|name| {
        let parent = name.header.parent;
        Properties::new()
            .with("name", &name.name())
            .with("short", name.is_short())
            .with("parent_id", parent.number())
            .with("parent_sequence", parent.sequence())
            .and(of_times(name.header.times.decode()))
    });
    let ids = records(file.resident(kind::OBJECT_ID, "").unwrap_or_default());
    let ids = OBJECT_ID_KEYS.into_iter().zip(ids.map(Guid::from_le_bytes));
    Ok(Properties::new()
        .with("sequence", header.sequence.get())
        .with_some("record_offset", volume.mft.place_of(file.number()))
        .with_list("extension_records", file.extensions.iter().map(|record| record.number))
        .with("log_sequence_number", header.log_sequence_number.get())
        .with_some("usn", later.as_ref().map(|it| it.usn.get()))
        .with_list("attributes", flag_names(file.flags()))
        .with_some("security_id", later.map(|it| it.security_id.get()))
        .with_some("owner_sid", owner)
        .with_some("group_sid", group)
        .and(ids.filter_map(|(key, id)| Some((key, id.non_nil()?))).collect())
        .and(of_data(file, point.as_ref()))
        .and(point.as_ref().map(of_reparse_point).unwrap_or_default())
        .with_list("names", names))
}

fn of_times(times: Times) -> Properties {
    Properties::new()
        .with_some("modified", times.modified)
        .with_some("accessed", times.accessed)
        .with_some("changed", times.changed)
        .with_some("created", times.created)
}

fn of_data(file: &File, point: Option<&ReparsePoint>) -> Properties {
    let Some(data) = file.attribute(kind::DATA, "") else { return Properties::new() };
    let fields = Properties::new()
        .with("resident", data.resident().is_some())
        .with("encrypted", data.is_encrypted());
    let Body::NonResident(sizes, _) = data.body else { return fields };
    let method = point.filter(|it| it.tag == reparse::WOF).map(|it| wof::Method::parse(&it.data));
    let method = method.and_then(Result::ok).map(|method| method.name);
    fields
        .with("allocated_size", Value::Size(sizes.allocated_len.get()))
        .with("valid_size", Value::Size(sizes.valid_len.get()))
        .with_some("compression", method.or((data.compression() != 0).then_some("lznt1")))
}

fn of_reparse_point(point: &ReparsePoint) -> Properties {
    let fields = Properties::new().with("reparse_tag", format!("{:#010x}", point.tag));
    match point.link_names().map(|names| names.map(|name| utf16_field(utf16_le(name)))) {
        Some([followed, shown]) => {
            fields.with("substitute_name", followed).with("print_name", shown)
        }
        None => fields.with("reparse_data", &point.data[..]),
    }
}
