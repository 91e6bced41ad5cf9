use sondage::ErrorKind;

use crate::common::{Files, assert_reads_as, has_finding, noise, put, withstands_damage};
use crate::travel::assert_survives_travel;
use crate::{assert_refused, disk, options, raw, samples, utf16};

const MIB: usize = 1 << 20;
const LOG_AT: usize = MIB;
const METADATA_AT: usize = 2 * MIB;
const TABLE_AT: usize = 3 * MIB;
const DATA_AT: usize = 4 * MIB;
const SIZE: usize = 3 * MIB;
const LOG_ID: [u8; 16] = [9; 16];

fn guid(value: u128) -> [u8; 16] {
    let mut bytes = value.to_be_bytes();
    [0..4, 4..6, 6..8].into_iter().for_each(|group| bytes[group].reverse());
    bytes
}

fn seal(record: &mut [u8]) {
    put(record, 4, [0; 4]);
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI).checksum(record);
    put(record, 4, checksum.to_le_bytes());
}

fn locator(pairs: &[(&str, &str)]) -> Vec<u8> {
    let mut item = vec![0; 20 + 12 * pairs.len()];
    put(&mut item, 0, guid(0xb04aefb7_d19e_4a81_b789_25b8e9445913));
    item[18] = pairs.len() as u8;
    for (index, (key, value)) in pairs.iter().enumerate() {
        for (which, text) in [utf16(key), utf16(value)].into_iter().enumerate() {
            let at = item.len() as u32;
            put(&mut item, 20 + 12 * index + 4 * which, at.to_le_bytes());
            put(&mut item, 28 + 12 * index + 2 * which, (text.len() as u16).to_le_bytes());
            item.extend(text);
        }
    }
    item
}

/// A disk of three blocks of 1 MiB, whose table has these entries and whose data follows.
fn build(
    id: u128,
    sector_len: u32,
    parent: Option<Vec<u8>>,
    table: &[(usize, usize)],
    data: &[u8],
) -> Vec<u8> {
    let mut file = vec![0; DATA_AT];
    put(&mut file, 0, "vhdxfile");
    for at in [64 << 10, 128 << 10] {
        let header = &mut file[at..][..4096];
        put(header, 0, "head");
        put(header, 32, guid(id));
        put(header, 66, [1, 0, 0, 0, 0x10, 0, 0, 0, 0x10]);
        seal(header);
        let regions = &mut file[at + (128 << 10)..][..64 << 10];
        put(regions, 0, b"regi\0\0\0\0\x02");
        let kinds =
            [0x2dc27766_f623_4200_9d64_115e9bfd4a08, 0x8b7ca206_4790_4b9a_b8fe_575f050f886e];
        for (entry, (kind, at)) in
            [16, 48].into_iter().zip(kinds.into_iter().zip([TABLE_AT, METADATA_AT]))
        {
            put(
                regions,
                entry,
                [guid(kind), ((MIB as u128) << 64 | at as u128).to_le_bytes()].concat(),
            );
        }
        seal(regions);
    }
    let mut items = vec![
        (
            0xcaa16737_fa36_4d43_b3b6_33f0aa44e76b,
            vec![0, 0, 0x10, 0, 2 * u8::from(parent.is_some()), 0, 0, 0],
        ),
        (0x2fa54224_cd1b_4876_b211_5dbed83bf4b8, (SIZE as u64).to_le_bytes().into()),
        (0x8141bf1d_a96f_4709_ba47_f233a8faab5f, sector_len.to_le_bytes().into()),
    ];
    items.extend(parent.map(|item| (0xa8d35f2d_b30b_454d_abf7_d3d84834ab0c, item)));
    let region = &mut file[METADATA_AT..];
    put(region, 0, [b"metadata\0\0", &[items.len() as u8][..]].concat());
    for (index, (kind, item)) in items.into_iter().enumerate() {
        let at = (64 << 10) + 1024 * index;
        put(region, 32 + 32 * index, guid(kind));
        put(
            region,
            48 + 32 * index,
            [at as u32, item.len() as u32, 4].map(u32::to_le_bytes).concat(),
        );
        put(region, at, item);
    }
    table.iter().for_each(|(index, entry)| {
        put(&mut file, TABLE_AT + 8 * index, (*entry as u64).to_le_bytes())
    });
    [&file, data].concat()
}

fn whole(id: u128, sector_len: u32, contents: &[u8]) -> Vec<u8> {
    build(
        id,
        sector_len,
        None,
        &[0, 1, 2].map(|index| (index, DATA_AT + index * MIB + 6)),
        contents,
    )
}

#[test]
fn a_differencing_disk_follows_its_states_and_bitmap_at_both_sector_sizes() {
    for sector_len in [512, 4096] {
        let (mut expected, mut data) = (noise(1, SIZE), noise(2, 2 * MIB));
        let base = whole(1, sector_len as u32, &expected);
        let bitmap_at = MIB + MIB / sector_len / 8;
        data[bitmap_at + 3..][..9].fill(0xff);
        for sector in
            (0..MIB / sector_len).filter(|it| data[bitmap_at + it / 8] >> (it % 8) & 1 == 1)
        {
            put(
                &mut expected,
                MIB + sector * sector_len,
                &data[sector * sector_len..][..sector_len],
            );
        }
        expected[2 * MIB..].fill(0);
        let parent = locator(&[
            ("parent_linkage", "{00000000-0000-0000-0000-0000000000AB}"),
            ("parent_linkage2", "{00000000-0000-0000-0000-000000000001}"),
            ("absolute_win32_path", r"\\?\C:\disks\base.vhdx"),
        ]);
        let table = [(1, DATA_AT + 7), (2, 2), (8 * sector_len, DATA_AT + MIB + 6)];
        let child = build(2, sector_len as u32, Some(parent), &table, &data);
        let files = Files::one("child.avhdx", child).with("base.vhdx", base);
        assert_reads_as(&disk(&files, "child.avhdx"), &expected);
        let evidence = files.evidence("child.avhdx").unwrap();
        assert_eq!(evidence.images()[0].sector_size(), Some(sector_len as u32));
        withstands_damage(&files, "child.avhdx", &options());
        let stranger = files.with("base.vhdx", whole(3, 512, &expected));
        assert_refused(
            &stranger,
            "child.avhdx",
            ErrorKind::MissingFile,
            "base.vhdx is another disk",
        );
    }
}

/// An entry that writes one page, or else a page of zeros, and makes the file 1 MiB longer.
fn log_entry(sequence: u8, tail: usize, at: usize, page: Option<&[u8]>) -> Vec<u8> {
    let mut entry = vec![0; if page.is_some() { 8192 } else { 4096 }];
    let fields = [0, entry.len() as u32, tail as u32, sequence.into(), 0, 1, 0];
    put(&mut entry, 0, [&b"loge"[..], &fields.map(u32::to_le_bytes).concat(), &LOG_ID].concat());
    put(&mut entry, 56, ((DATA_AT + SIZE + MIB) as u64).to_le_bytes());
    put(&mut entry, 64, "zero");
    put(&mut entry, 72, [4096, at as u64, sequence.into()].map(u64::to_le_bytes).concat());
    if let Some(page) = page {
        put(&mut entry, 64, [b"desc", &page[4092..], &page[..8]].concat());
        put(&mut entry, 4096, [b"data\0\0\0\0", &page[8..4092], &[sequence]].concat());
    }
    seal(&mut entry);
    entry
}

#[test]
fn the_newest_whole_run_of_the_log_is_replayed_around_its_end() {
    let (mut expected, page) = (noise(1, SIZE), noise(2, 4096));
    let mut file = whole(1, 512, &expected);
    let mut table = file[TABLE_AT..][..4096].to_vec();
    put(&mut table, 16, ((DATA_AT + SIZE + 6) as u64).to_le_bytes());
    let tail = MIB - 12288;
    let mut torn = log_entry(9, tail, DATA_AT + 12288, Some(&page));
    torn[5000] ^= 1;
    let entries = [
        log_entry(4, tail - 4096, DATA_AT, None),
        log_entry(5, tail - 4096, DATA_AT + 4096, Some(&[1; 4096])),
        log_entry(6, tail, TABLE_AT, Some(&table)),
        log_entry(7, tail, DATA_AT + 4096, Some(&page)),
        log_entry(8, tail, DATA_AT + 8192, None),
        torn,
    ];
    for (index, byte) in entries.concat().into_iter().enumerate() {
        file[LOG_AT + (tail - 4096 + index) % MIB] = byte;
    }
    let header = &mut file[128 << 10..][..4096];
    put(header, 8, [1]);
    put(header, 48, LOG_ID);
    seal(header);

    put(&mut expected, 4096, [page, vec![0; 4096]].concat());
    expected[2 * MIB..].fill(0);
    let files = Files::one("dirty.vhdx", file);
    assert_reads_as(&disk(&files, "dirty.vhdx"), &expected);
    assert!(has_finding(&files.evidence("dirty.vhdx").unwrap(), "4 entries was replayed"));
    withstands_damage(&files, "dirty.vhdx", &options());
}

#[test]
fn either_header_and_either_region_table_is_enough() {
    for at in [64, 128, 192, 256] {
        let files =
            samples(&["dynamic.vhdx"]).edited("dynamic.vhdx", |it| it[(at << 10) + 20] ^= 1);
        let evidence = files.evidence("dynamic.vhdx").unwrap();
        assert!(has_finding(&evidence, "is lost"));
        assert_reads_as(&evidence.media().unwrap(), &raw("original"));
    }
}

#[test]
fn a_bad_item_that_only_describes_the_disk_does_not_spoil_it() {
    let files = samples(&["dynamic.vhdx"]).edited("dynamic.vhdx", |bytes| {
        let identifier = crate::position(bytes, &0xbeca_12ab_u32.to_le_bytes());
        put(bytes, identifier + 20, [0; 4]);
    });
    assert!(has_finding(&files.evidence("dynamic.vhdx").unwrap(), "metadata item beca12ab"));
    assert_reads_as(&disk(&files, "dynamic.vhdx"), &raw("original"));
}

#[test]
fn a_parent_is_found_wherever_the_chain_is_taken_and_named_if_it_is_not() {
    let expected = noise(1, SIZE);
    let linkage = ("parent_linkage", "{00000000-0000-0000-0000-000000000001}");
    let child = build(2, 512, Some(locator(&[linkage, ("relative_path", "base.vhdx")])), &[], &[]);
    let files = Files::one("child.avhdx", child).with("base.vhdx", whole(1, 512, &expected));
    assert_survives_travel(&files, "child.avhdx", &expected);
    let words = "child.avhdx needs base.vhdx";
    assert_refused(&files.without("base.vhdx"), "child.avhdx", ErrorKind::MissingFile, words);
}

#[test]
fn a_partition_table_counts_in_the_sectors_of_its_container() {
    let mut contents = vec![0; SIZE];
    put(&mut contents, 446, [0, 0, 0, 0, 0xda, 0, 0, 0, 8, 0, 0, 0, 8, 0, 0, 0]);
    put(&mut contents, 510, [0x55, 0xaa]);
    for sector_len in [512, 4096] {
        let evidence = Files::one("a", whole(1, sector_len, &contents)).evidence("a").unwrap();
        assert_eq!(evidence.volumes()[0].offset(), Some(8 * u64::from(sector_len)));
    }
}

#[test]
fn only_a_required_region_or_item_that_is_unknown_is_refused() {
    let contents = noise(1, SIZE);
    let with_region = |flags: u8| {
        Files::one("a", whole(1, 512, &contents)).edited("a", |bytes| {
            let table = &mut bytes[192 << 10..][..64 << 10];
            (table[8], table[80], table[108]) = (3, 9, flags);
            seal(table);
        })
    };
    let with_item = |flags: u8| {
        Files::one("a", whole(1, 512, &contents)).edited("a", |bytes| {
            let table = &mut bytes[METADATA_AT..];
            (table[10], table[128], table[152]) = (4, 9, flags);
        })
    };
    for (optional, required) in [(with_region(0), with_region(1)), (with_item(0), with_item(4))] {
        assert_reads_as(&disk(&optional, "a"), &contents);
        assert_refused(&required, "a", ErrorKind::Unsupported, "is not known");
    }
}
