//! Accounting for the volume's clusters and records.

use std::ops::Range;

use super::attribute::kind;
use super::mft::{Mft, Scan, number};
use super::record::Record;
use super::runs::Runs;
use super::{FORMAT, Volume};
use crate::fs::shared::bitmap::{BitOrder, Bitmap};
use crate::fs::shared::ledger::Ledger;
use crate::{Check, Result};

pub(super) fn verify(volume: &Volume) -> Vec<Check> {
    let mft = &volume.mft;
    let mut ledger = Ledger::new(FORMAT, mft.cache.limits());
    let free = free_records(mft).map_err(|error| ledger.doubt(error)).unwrap_or_default();
    let is_free = |number: u64| {
        free.get(free.partition_point(|it| it.end <= number)).is_some_and(|it| it.start <= number)
    };
    let mut scan = Scan::new(0..mft.len());
    while let Some(record) = scan.next(mft) {
        match record {
            Ok(record) if record.header.is_in_use() => {
                if is_free(record.number) {
                    let number = record.number;
                    ledger.fault(format_args!("MFT record {number} is in use, but marked free"));
                }
                claim(&record, mft, &mut ledger);
            }
            Err(error) if !is_free(scan.last_number()) => ledger.doubt(error),
            _ => {}
        }
    }
    let deleted = volume.deleted().map_err(|error| ledger.doubt(error));
    for number in deleted.iter().flat_map(|it| &it.unreached) {
        ledger.fault(format_args!("MFT record {number} is in use, but no path leads to it"));
    }
    let area = 0..mft.geometry.clusters() * mft.geometry.cluster_len;
    ledger.settle(area, volume.cluster_bitmap().map(|it| it.clone().free_ranges()))
}

fn claim(record: &Record, mft: &Mft, ledger: &mut Ledger) {
    let owner = record.header.base().map_or(record.number, |base| base.number());
    for piece in record.attributes() {
        let mut runs = Runs::default();
        runs.append(&piece, &mft.geometry);
        runs.stored().for_each(|bytes| ledger.claim(owner, bytes));
        if runs.ends_early() {
            ledger.doubt(mft.blame(record.number, runs.fault()));
        }
    }
}

/// The records that the MFT's bitmap calls free.
fn free_records(mft: &Mft) -> Result<Vec<Range<u64>>> {
    let bits = mft.required(&mft.file(number::MFT)?, kind::BITMAP, "")?;
    let (order, clusters) = (BitOrder::LowFirst, mft.len().min(bits.len().saturating_mul(8)));
    Bitmap { bits, order, clusters, cluster_len: 1, base: 0 }.free_ranges().collect()
}
