use sondage::container::le::Le;

use super::*;
use crate::common::{Faulty, assert_reads_as, has_finding, noise, open_bytes, put};

fn stub() -> Vec<u8> {
    [&b"MZ"[..], &[0; 58], &longs(&[0x80]), &[0; 64]].concat()
}

/// Two whole pages of 512 bytes, of which the first has the device block, and 100 bytes.
fn pages() -> Vec<u8> {
    let mut pages = noise(1, 1124);
    put(&mut pages, 16, b"\0\0\0\0\x0a\x03\x34\x12\x01\x02\0\0TRENCH  ");
    pages
}

/// A module that is to lie at `at` in its file.
fn module(at: u32) -> Vec<u8> {
    let mut bytes = vec![0; 0xc4];
    put(&mut bytes, 0, b"LE\0\0\0\0\0\0\x02\0\x04\0");
    put(&mut bytes, 0xc0, words(&[0x1234, 0x30a]));
    let names = b"\x08A driver\0\0\x0aTRENCH_DDB\x01\0\0";
    let sizes = [(0x14, 3), (0x28, 512), (0x2c, 100), (0x44, 2), (0x8c, names.len())];
    for (field, value) in sizes.into_iter().chain([(0xbc, version_16().len())]) {
        put(&mut bytes, field, longs(&[value as u32]));
    }
    let parts = [
        (0x40, 0, longs(&[2000, 0, 0x2045, 1, 3, 0, 100, 0x1000, 0x2015, 4, 1, 0])),
        (0x48, 0, vec![0, 0, 1, 0, 0, 0, 0, 3, 0, 0, 2, 0, 0, 0, 3, 0]),
        (0x58, 0, b"\x06TRENCH\0\0\0".to_vec()),
        (0x5c, 0, b"\x01\x03\x01\0\x03\x10\0\0\0\0".to_vec()),
        (0x68, 0, longs(&[0, 7, 7, 7, 19])),
        (0x6c, 0, b"\x07\0\x28\0\x02\x08\0\x28\x10\x02\x01\0\0\x01\0\x04\0\xfe\xff".to_vec()),
        (0x80, at, pages()),
        (0x88, at, names.to_vec()),
        (0xb8, at, version_16()),
    ];
    for (field, base, part) in parts {
        let offset = base + bytes.len() as u32;
        put(&mut bytes, field, longs(&[offset]));
        bytes.extend(part);
    }
    bytes
}

fn le() -> Vec<u8> {
    [stub(), module(0x80)].concat()
}

fn w3() -> Vec<u8> {
    let mut file = [stub(), b"W3".to_vec(), words(&[0x30a, 2, 0, 0, 0, 0, 0])].concat();
    let drivers = [(b"WIN386  ", 0x400), (b"SECOND  ", 0x4400)];
    for (name, at) in drivers {
        file.extend([&name[..], &longs(&[at, 0x140])].concat());
    }
    for (_, at) in drivers {
        file.resize(at as usize, 0);
        file.extend(module(at));
    }
    file
}

fn packed(chunk: &[u8]) -> Vec<u8> {
    let (mut bits, mut at) = (Vec::new(), 0);
    let mut push =
        |value: usize, count: u32| bits.extend((0..count).map(|it| (value >> it & 1) as u8));
    while at < chunk.len() {
        let end = chunk.len().min(at / 512 * 512 + 512);
        let len_at =
            |back: usize| (at..end).take_while(|it| chunk[*it] == chunk[it - back]).count();
        let matches = [1, 63, 64, 319, 320, 4414].into_iter().filter(|back| *back <= at);
        if let Some((len @ 2.., back)) = matches.map(|back| (len_at(back), back)).max() {
            match back {
                ..64 => push(back << 2, 8),
                64..320 => push((back - 64) << 3 | 3, 11),
                _ => push((back - 320) << 3 | 7, 15),
            }
            let zeros = (len - 1).ilog2();
            push(1 << zeros, zeros + 1);
            push(len - 1, zeros);
            at += len;
        } else {
            push(usize::from(chunk[at]) << 2 | if chunk[at] < 0x80 { 2 } else { 1 }, 9);
            at += 1;
        }
        if at % 512 == 0 {
            push(0x7fff, 15);
        }
    }
    push(0, 8);
    bits.chunks(8).map(|byte| byte.iter().rfold(0, |all, bit| all << 1 | bit)).collect()
}

/// Its second chunk is stored as it is.
fn w4() -> Vec<u8> {
    let w3 = w3();
    let chunks: Vec<_> = w3[0x80..].chunks(8192).collect();
    let stored = [packed(chunks[0]), chunks[1].to_vec(), packed(chunks[2])];
    let mut file = [&stub(), &b"W4"[..], &words(&[0x400, 8192, 3]), b"DS\0\0\0\0\0\0"].concat();
    let mut at = file.len() + 12;
    for chunk in &stored {
        file.extend(longs(&[at as u32]));
        at += chunk.len();
    }
    [file, stored.concat()].concat()
}

fn assert_is_the_driver(evidence: &Evidence) {
    let pages = pages();
    let first = [&pages[..512], &[0; 512], &pages[512..1024], &[0; 464]].concat();
    assert_eq!(read(evidence, "/objects/1.bin"), first);
    assert_eq!(read(evidence, "/objects/2.bin"), pages[1024..]);
    let fixups = ["1\t0x28\toffset32\tobject 2 + 0x8", "4\t-0x2\trelative32\tobject 1 + 0x10000"];
    assert_has(&String::from_utf8(read(evidence, "/fixups.txt")).unwrap(), &fixups);
    assert_shows(evidence, &["name: TRENCH, device_id: 4660, version: 1.02", "fixups: 3"]);
    assert_eq!(evidence.findings(), []);
}

#[test]
fn reads_a_driver() {
    let evidence = open_bytes(le()).unwrap();
    assert_is_the_driver(&evidence);
    let le = evidence.layer::<Le>().unwrap();
    assert_eq!((le.name().unwrap(), le.description().unwrap()), (Some("TRENCH"), Some("A driver")));
    assert_eq!(le.version_string("CompanyName").unwrap().unwrap(), "Trench ©");
}

#[test]
fn a_fixup_can_lead_to_an_alias_or_an_entry_point() {
    let mut file = le();
    let at = file.windows(7).position(|it| it == b"\x07\0\x28\0\x02\x08\0").unwrap();
    for (fixup, line) in [
        (b"\x13\0\x28\0\x02\x08\0", "1\t0x28\tpointer16\tobject 2 + 0x8 (16:16 alias)\n"),
        (b"\x07\x07\x28\0\x01\x08\0", "1\t0x28\toffset32\tentry 1 + 0x8\n"),
    ] {
        put(&mut file, at, fixup);
        let fixups = read(&open_bytes(file.clone()).unwrap(), "/fixups.txt");
        assert_has(&String::from_utf8(fixups).unwrap(), &[line, "4\t-0x2\trelative32"]);
    }
}

#[test]
fn a_name_that_cannot_be_read_is_not_absent() {
    let (file, len) = (sondage::Source::from_bytes(le()), le().len() as u64);
    let le = Le::open(&sondage::Source::new(Faulty(file, 0x80 + 0xc4..len)).into()).unwrap();
    assert!(le.name().is_err() && le.description().is_err() && le.version_string("a").is_err());
}

#[test]
fn a_last_chunk_that_ends_early_does_not_pass_for_whole() {
    let (file, whole, last_at) = (w4(), w3(), 0x80 + 2 * 8192);
    let before = &file[..file.len() - packed(&whole[last_at..]).len()];
    // At a mark before the last driver's header, at one within its pages, and at no mark.
    for (len, kept) in [(512, 512), (1536, 1536), (1600, 0)] {
        let chunk = packed(&whole[last_at..][..len]);
        let cut = &chunk[..chunk.len() - usize::from(kept > 0)];
        let evidence = open_bytes([before, cut].concat()).unwrap();
        let (media, kept) = (evidence.media().unwrap(), last_at + kept);
        assert_reads_as(&media.slice(0, kept as u64), &whole[..kept]);
        let error = media.read_exact_at(&mut [0], kept as u64).unwrap_err();
        assert!(media.len() > kept as u64 && error.kind() == sondage::ErrorKind::Truncated);
        assert!(has_finding(&evidence, "the last chunk ends"), "{len}");
    }
}

#[test]
fn each_driver_of_a_library_opens() {
    for library in [w3(), w4()].map(|file| open_bytes(file).unwrap()) {
        for path in ["/WIN386.VXD", "/SECOND.VXD"] {
            let driver = open_bytes(read(&library, path)).unwrap();
            assert_is_the_driver(&driver);
            let name = &path[1..7];
            let table = format!("\x06{name}\0\0\x06{name}\x01\0\0");
            assert!(read(&library, path).ends_with(&[&pages(), table.as_bytes()].concat()));
            assert_eq!(driver.layer::<Le>().unwrap().description().unwrap(), Some(name));
            assert_shows(&driver, &[&format!("name: {name}, ordinal: 1")]);
        }
    }
    assert_reads_as(&open_bytes(w4()).unwrap().media().unwrap(), &w3());
}

#[test]
fn a_cut_chunk_spoils_only_its_driver() {
    let file = w4();
    let evidence = open_bytes(file[..file.len() - 300].to_vec()).unwrap();
    assert!(evidence.entry("/SECOND.VXD").and_then(|entry| entry.read()).is_err());
    assert_is_the_driver(&evidence.entry("/WIN386.VXD").unwrap().enter().unwrap());
}

#[test]
fn survives_damage() {
    [le(), w3(), w4()].into_iter().for_each(withstands_damage);
}

#[test]
fn members_that_share_their_bytes_are_limited() {
    let entries = [&b"SAME    "[..], &longs(&[0x1000, 0x140])].concat().repeat(200);
    let mut library =
        [stub(), b"W3".to_vec(), words(&[0x30a, 200, 0, 0, 0, 0, 0]), entries].concat();
    library.resize(0x1000, 0);
    library.extend(module(0x1000));
    put(&mut library, 0x1000 + 0x2c, longs(&[1 << 16]));

    // One object has the same page of 64 KiB a hundred times.
    let mut driver = [le(), vec![0; 1 << 17]].concat();
    let map_at = driver.len() as u32 - 0x80;
    driver.extend([0, 0, 1, 0].repeat(100));
    for (at, value) in [(0x28, 1 << 16), (0x38, map_at + 400), (0x48, map_at), (0xc4 + 16, 100)] {
        put(&mut driver, 0x80 + at, longs(&[value]));
    }
    for file in [library, driver] {
        let options = sondage::OpenOptions::new().limit(sondage::Limit::DecodedSize, 1 << 20);
        let evidence = options.open_source(sondage::Source::from_bytes(file)).unwrap();
        let mut errors = evidence.walk().filter_map(Result::err);
        assert!(errors.any(|error| error.to_string().contains("overlap")));
    }
}
