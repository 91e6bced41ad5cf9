//! Only macOS writes Core Storage, so these volumes are built here.

use std::io::Write;

use aes::Aes128;
use aes::cipher::{Array, KeyInit};
use base64::Engine;
use sha2::{Digest, Sha256};
use sondage::{ErrorKind, Evidence, Limit, OpenOptions, Source};

use crate::common::{Faulty, Files, assert_reads_as, has_finding, noise, put, withstands_damage};
use crate::{PASSWORD, assert_refused, described, image, open, with_password};

const BLOCK_LEN: usize = 4096;
const UNIT_LEN: usize = 8192;
/// Places and sizes in blocks.
const LABELS: [usize; 2] = [1, 4];
const LOGS: [usize; 2] = [8, 32];
const LOG_BLOCKS: usize = 24;
/// The two halves of the volume lie in reverse order.
const EXTENTS: [usize; 2] = [70, 60];
const EXTENT_BLOCKS: usize = 8;
const DISK_LEN: usize = 80 * BLOCK_LEN;

const VOLUME_KEY: [u8; 16] = [1; 16];
const SHARED_KEY: [u8; 16] = [2; 16];
/// The key of the metadata, and the disk's UUID.
const METADATA_KEYS: [[u8; 16]; 2] = [[3; 16], [4; 16]];
const FAMILY_ID: &str = "55555555-5555-5555-5555-555555555555";

fn tweak_key() -> [u8; 16] {
    Sha256::digest([VOLUME_KEY, [0x55; 16]].as_flattened())[..16].try_into().unwrap()
}

fn encrypt(keys: [[u8; 16]; 2], unit_len: usize, bytes: &mut [u8]) {
    let [data, tweak] = keys.map(|key| Aes128::new(&Array(key)));
    let xts = xts_mode::Xts128::new(data, tweak);
    for (number, unit) in (0u128..).zip(bytes.chunks_mut(unit_len)) {
        xts.encrypt_sector(unit, Array(number.to_le_bytes()));
    }
}

fn wrapped(wrapping: [u8; 16], key: [u8; 16], (len, at): (usize, usize)) -> Vec<u8> {
    let mut record = vec![0; len];
    aes_kw::KwAes128::new(&Array(wrapping)).wrap_key(&key, &mut record[at..at + 24]).unwrap();
    record
}

fn data(bytes: Vec<u8>) -> String {
    format!("<data>{}</data>", base64::engine::general_purpose::STANDARD.encode(bytes))
}

fn user(password: &str) -> String {
    let derived = pbkdf2::pbkdf2_hmac_array::<Sha256, 16>(password.as_bytes(), &[6; 16], 10);
    let mut record = wrapped(derived, SHARED_KEY, (284, 32));
    put(&mut record, 8, [6; 16]);
    put(&mut record, 168, 10u32.to_le_bytes());
    format!(
        "<dict><key>PassphraseWrappedKEKStruct</key>{}\
         <key>PassphraseHint</key><string>dig &amp; sift</string></dict>",
        data(record)
    )
}

/// A block with its header and checksum. `fields` are offsets and bytes.
fn block(
    len: usize,
    (kind, transaction, object): (u16, u64, u64),
    fields: &[(usize, &[u8])],
) -> Vec<u8> {
    let mut bytes = vec![0; len];
    put(&mut bytes, 4, [0xff, 0xff, 0xff, 0xff, 1, 0]);
    put(&mut bytes, 10, kind.to_le_bytes());
    put(&mut bytes, 16, [transaction, object].map(u64::to_le_bytes).concat());
    fields.iter().for_each(|(at, value)| put(&mut bytes, *at, value));
    let checksum = !crc::Crc::<u32>::new(&crc::CRC_32_ISCSI).checksum(&bytes[8..]);
    put(&mut bytes, 0, checksum.to_le_bytes());
    bytes
}

fn words<const N: usize>(values: [usize; N]) -> Vec<u8> {
    values.map(|value| (value as u32).to_le_bytes()).concat()
}

fn longs<const N: usize>(values: [usize; N]) -> Vec<u8> {
    values.map(|value| (value as u64).to_le_bytes()).concat()
}

#[derive(Clone, Copy)]
struct Group {
    is_encrypted: bool,
    has_keys: bool,
    is_deflated: bool,
    status: &'static str,
    disks: usize,
    volumes: usize,
}

const FILEVAULT: Group = Group {
    is_encrypted: true,
    has_keys: true,
    is_deflated: false,
    status: "Complete",
    disks: 1,
    volumes: 1,
};

impl Group {
    fn family_xml(self) -> String {
        if !self.has_keys {
            return "<dict></dict>".into();
        }
        let users = if self.is_encrypted { user("spade") + &user(PASSWORD) } else { String::new() };
        format!(
            "<dict><key>com.apple.corestorage.lvf.encryption.context</key><dict>\
             <key>CryptoUsers</key><array>{users}</array><key>WrappedVolumeKeys</key><array>\
             <dict><key>VolumeKeyIndex</key><integer ID=\"0\">0x0</integer>\
             <key>BlockAlgorithm</key><string>None</string></dict>\
             <dict><key>VolumeKeyIndex</key><integer ID=\"1\">0x1</integer>\
             <key>BlockAlgorithm</key><string>AES-XTS</string>\
             <key>KEKWrappedVolumeKeyStruct</key>{}</dict></array>\
             <key>ConversionInfo</key><dict><key>TargetContext</key><reference IDREF=\"{}\"/>\
             <key>ConversionStatus</key><string>{}</string></dict></dict></dict>\0",
            data(wrapped(SHARED_KEY, VOLUME_KEY, (256, 8))),
            u8::from(self.is_encrypted),
            self.status,
        )
    }

    /// Object 10, and where it is deflated its continuation.
    fn family(self) -> Vec<u8> {
        let xml = self.family_xml().into_bytes();
        let head = |next, stored_len, piece: &[u8]| {
            let place = [longs([next]), words([stored_len, xml.len(), 944, piece.len()])].concat();
            block(UNIT_LEN, (0x19, 2, 10), &[(96, &place), (944, piece)])
        };
        if !self.is_deflated {
            return head(0, xml.len(), &xml);
        }
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), <_>::default());
        encoder.write_all(&xml).unwrap();
        let stored = encoder.finish().unwrap();
        let (first, rest) = stored.split_at(100);
        let tail = block(UNIT_LEN, (0x24, 2, 30), &[(72, &words([rest.len()])), (80, rest)]);
        [head(30, stored.len(), first), tail].concat()
    }

    fn log(self) -> Vec<u8> {
        let volume = |transaction, object, family, name: &str| {
            let xml = format!(
                "<dict><key>com.apple.corestorage.lv.familyUUID</key><string>{FAMILY_ID}</string>\
                 <key>com.apple.corestorage.lv.name</key><string>{name}</string>\
                 <key>com.apple.corestorage.lv.size</key><integer>0x10000</integer></dict>"
            );
            let place = words([xml.len(), xml.len(), 184, xml.len()]);
            let fields = [(64, &longs([family, 8])[..]), (120, &place), (184, xml.as_bytes())];
            block(UNIT_LEN, (0x1a, transaction, object), &fields)
        };
        let extent = |index| longs([0, index * EXTENT_BLOCKS, EXTENT_BLOCKS, 0, EXTENTS[index]]);
        let mut log = [
            // The log is a ring, so a newer block can come first.
            volume(3, 11, 10, "Finds"),
            volume(2, 11, 10, "Untitled"),
            volume(1, 12, if self.volumes > 1 { 10 } else { 9 }, "Other"),
            block(UNIT_LEN, (0x105, 2, 2), &[(64, &longs([1, 10]))]),
            block(UNIT_LEN, (0x305, 2, 8), &[(64, &[2]), (72, &extent(0)), (112, &extent(1))]),
            self.family(),
        ]
        .concat();
        encrypt(METADATA_KEYS, UNIT_LEN, &mut log);
        [log, vec![0; UNIT_LEN], noise(1, UNIT_LEN)].concat()
    }

    fn build(self) -> Vec<u8> {
        let mut disk = vec![0; DISK_LEN];
        let fields: [(usize, &[u8]); 7] = [
            (64, &longs([DISK_LEN])),
            (88, b"CS"),
            (96, &words([BLOCK_LEN])),
            (104, &longs([LABELS[0], LABELS[1], 57])),
            (168, &words([16, 2])),
            (176, &METADATA_KEYS[0]),
            (304, &METADATA_KEYS[1]),
        ];
        for at in [0, DISK_LEN - 512] {
            put(&mut disk, at, block(512, (0x10, 1, 0), &fields));
        }
        let xml = format!(
            "<dict><key>com.apple.corestorage.lvg.name</key><string>Trench</string>\
             <key>com.apple.corestorage.lvg.physicalVolumes</key><array>{}</array></dict>",
            "<string/>".repeat(self.disks)
        );
        let places = words([UNIT_LEN, UNIT_LEN + 48, xml.len()]);
        let label = block(UNIT_LEN, (0x11, 2, 0), &[(220, &places)]);
        let label = [label, longs([0, LOG_BLOCKS, 0, 2, LOGS[0], LOGS[1]]), xml.into()].concat();
        let (log, mut volume) = (self.log(), image("ext2"));
        if self.is_encrypted {
            encrypt([VOLUME_KEY, tweak_key()], 512, &mut volume);
        }
        for (index, half) in volume.chunks(EXTENT_BLOCKS * BLOCK_LEN).enumerate() {
            put(&mut disk, LABELS[index] * BLOCK_LEN, &label);
            put(&mut disk, LOGS[index] * BLOCK_LEN, &log);
            put(&mut disk, EXTENTS[index] * BLOCK_LEN, half);
        }
        disk
    }
}

#[track_caller]
fn assert_is_read(evidence: &Evidence) {
    assert_reads_as(&evidence.data("/").unwrap(), &image("ext2"));
    assert_eq!(evidence.entry("/etc/hostname").unwrap().read().unwrap(), b"laptop\n");
}

#[test]
fn a_plain_volume_needs_no_key() {
    for has_keys in [true, false] {
        let group = Group { is_encrypted: false, has_keys, status: "NoConversion", ..FILEVAULT };
        assert_is_read(&open(&group.build(), &OpenOptions::new()));
    }
}

#[test]
fn any_users_password_or_the_volume_key_unlocks() {
    for is_deflated in [false, true] {
        let disk = Group { is_deflated, ..FILEVAULT }.build();
        let [short, long] = [VOLUME_KEY.to_vec(), [VOLUME_KEY, tweak_key()].concat()];
        let new = OpenOptions::new;
        for options in [with_password(), new().password("spade"), new().key(short), new().key(long)]
        {
            let evidence = open(&disk, &options);
            assert_is_read(&evidence);
            assert_eq!(evidence.findings(), []);
        }
    }
}

#[test]
fn a_locked_volume_is_described_and_wrong_keys_are_told() {
    let disk = FILEVAULT.build();
    let locked = open(&disk, &OpenOptions::new());
    assert_refused(&locked, ErrorKind::PasswordNeeded, "corestorage");
    let text = described(&locked, "corestorage");
    for words in ["group: Trench", "label: Finds", "aes-xts", "hint: dig & sift", FAMILY_ID] {
        assert!(text.contains(words), "{words} is not in {text}");
    }
    let wrong = OpenOptions::new().password("brush").key(SHARED_KEY).key([VOLUME_KEY; 2].concat());
    assert_refused(&open(&disk, &wrong), ErrorKind::WrongPassword, "corestorage");
    let limited = with_password().limit(Limit::KeyRounds, 19);
    assert_refused(&open(&disk, &limited), ErrorKind::Limit, "key-rounds");
}

#[test]
fn what_is_not_read_is_refused_by_name() {
    let startup = Group { has_keys: false, ..FILEVAULT };
    let cases = [
        (Group { disks: 2, ..FILEVAULT }, "Fusion"),
        (Group { volumes: 2, ..FILEVAULT }, "2 logical volumes"),
        (Group { status: "Converting", ..FILEVAULT }, "partly encrypted"),
        (startup, "EncryptedRoot.plist.wipekey"),
    ];
    for (group, words) in cases {
        assert_refused(&open(&group.build(), &with_password()), ErrorKind::Unsupported, words);
    }
    assert_is_read(&open(&startup.build(), &OpenOptions::new().key(VOLUME_KEY)));
}

#[test]
fn copies_stand_in_for_what_is_damaged() {
    let newest_volume = LOGS.map(|log| log * BLOCK_LEN + 500);
    let cases: [(&[usize], _); 6] = [
        (&[88], "header is damaged; its copy is used"),
        (&[180], "header is damaged; its copy is used"),
        (&[LABELS[0] * BLOCK_LEN + 221], "a copy of the label is unusable"),
        (&[LOGS[0] * BLOCK_LEN], "the second is used"),
        (&newest_volume[..1], "the second is used"),
        (&newest_volume, "out of date"),
    ];
    for (places, words) in cases {
        let mut disk = FILEVAULT.build();
        places.iter().for_each(|at| disk[*at] ^= 1);
        let evidence = open(&disk, &with_password());
        assert_is_read(&evidence);
        assert!(has_finding(&evidence, words), "{words}");
    }
}

#[test]
fn a_block_that_an_imager_filled_with_zeros_comes_from_the_second_copy() {
    let mut disk = FILEVAULT.build();
    put(&mut disk, LOGS[0] * BLOCK_LEN, [0; UNIT_LEN]);
    let evidence = open(&disk, &with_password());
    assert!(described(&evidence, "corestorage").contains("label: Finds"));
    assert!(has_finding(&evidence, "the second is used"));
}

#[test]
fn a_bad_sector_neither_hides_the_encryption_nor_refutes_the_key() {
    let disk = Source::from_bytes(Group { has_keys: false, ..FILEVAULT }.build());
    let bad = (EXTENTS[0] * BLOCK_LEN) as u64;
    let open = |options: OpenOptions| {
        options.open_source(Source::new(Faulty(disk.clone(), bad..bad + 1))).unwrap()
    };
    assert_eq!(open(OpenOptions::new()).data("/").unwrap_err().kind(), ErrorKind::Unsupported);
    let plain = open(OpenOptions::new().key(VOLUME_KEY)).data("/").unwrap();
    assert_reads_as(&plain.slice(512, plain.len() - 512), &image("ext2")[512..]);
}

#[test]
fn withstands_damaged_volumes() {
    let plain = Group { is_encrypted: false, ..FILEVAULT };
    for group in [plain, Group { is_deflated: true, ..FILEVAULT }] {
        withstands_damage(&Files::one("disk", group.build()), "disk", &with_password());
    }
}
