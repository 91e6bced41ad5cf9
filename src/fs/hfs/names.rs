//! The keys of the catalog, and the order of the names in them.
//!
//! Mac OS sorts by tables of its own. The rules here agree with those for ASCII and for most other
//! text, and say when a search went through names for which they may not.

use std::cmp::Ordering;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::decompose_canonical;

use crate::fs::shared::mac;
use crate::record::{Be16, Be32, FromBytes};
use crate::text::unicode::utf16_be;
use crate::{CodePage, Name};

/// Letters that had a lower case when HFS+ was made. Pairs that Unicode added later are two names.
const CASED: [RangeInclusive<u16>; 13] = [
    0xc0..=0x1a4,
    0x1a7..=0x1f2,
    0x391..=0x3a9,
    0x3e2..=0x3ee,
    0x402..=0x42f,
    0x460..=0x480,
    0x490..=0x4be,
    0x4c3..=0x4c3,
    0x4c7..=0x4c7,
    0x4cb..=0x4cb,
    0x531..=0x556,
    0x2160..=0x216f,
    0xff21..=0xff3a,
];

#[derive(FromBytes)]
#[repr(C)]
struct ClassicKey {
    _reserved: u8,
    parent: Be32,
    name_len: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct PlusKey {
    parent: Be32,
    name_len: Be16,
}

/// How a volume stores and compares names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Names {
    Classic(CodePage),
    CaseFolded,
    CaseSensitive,
}

impl Names {
    /// The parent and the stored name. A name that overruns its key is `None`.
    pub(super) fn split_key(self, key: &[u8]) -> Option<(u32, Option<&[u8]>)> {
        if let Self::Classic(_) = self {
            let (key, rest) = ClassicKey::read_from_prefix(key).ok()?;
            return Some((key.parent.get(), rest.get(..key.name_len.into())));
        }
        let (key, rest) = PlusKey::read_from_prefix(key).ok()?;
        Some((key.parent.get(), rest.get(..usize::from(key.name_len.get()) * 2)))
    }

    pub(super) fn name(self, stored: &[u8]) -> Name {
        match self {
            Self::Classic(code_page) => code_page.name(stored),
            _ => Name::from_utf16(utf16_be(stored)),
        }
        .with_mac_separators()
    }

    /// The forms in which `name` may be stored: as it is, then normalised.
    pub(super) fn stored_forms(self, name: &Name) -> Vec<Vec<u8>> {
        let name = name.clone().with_mac_separators();
        let normalised = name.to_text().map(|text| match self {
            Self::Classic(_) => Name::from(text.nfc().collect::<String>().as_str()),
            _ => Name::from(decomposed(&text).as_str()),
        });
        let stored = |name: Name| match self {
            Self::Classic(code_page) => code_page.stored_form(&name),
            _ => Some(name.to_utf16()?.into_iter().flat_map(u16::to_be_bytes).collect()),
        };
        let mut forms: Vec<_> = [name].into_iter().chain(normalised).filter_map(stored).collect();
        forms.dedup();
        forms
    }

    pub(super) fn compare(self, a: &[u8], b: &[u8]) -> Ordering {
        match self {
            Self::Classic(_) => a.iter().map(classic_rank).cmp(b.iter().map(classic_rank)),
            Self::CaseFolded => utf16_be(a).filter_map(fold).cmp(utf16_be(b).filter_map(fold)),
            Self::CaseSensitive => a.cmp(b),
        }
    }

    /// Whether Mac OS is sure to order a stored name and the wanted one as [`Self::compare`] does.
    pub(super) fn is_order_sure(self, stored: &[u8], wanted: &[u8]) -> bool {
        match self {
            Self::Classic(_) => {
                // The first difference decides. The grave accent sorts among the letters.
                let is_plain = |byte: &u8| byte.is_ascii() && *byte != b'`';
                let common =
                    stored.iter().zip(wanted).take_while(|(a, b)| a.eq_ignore_ascii_case(b));
                let count = common.count() + 1;
                stored.iter().take(count).chain(wanted).all(is_plain)
            }
            Self::CaseFolded => utf16_be(wanted).all(|unit| unit < 0x80),
            Self::CaseSensitive => true,
        }
    }

    /// A form that is the same for all names that the volume takes for one.
    pub(super) fn likeness(self, name: &Name) -> Vec<u16> {
        match self {
            Self::Classic(_) => mac::folded(name).encode_utf16().collect(),
            Self::CaseFolded => decomposed(name.as_str()).encode_utf16().filter_map(fold).collect(),
            Self::CaseSensitive => decomposed(name.as_str()).encode_utf16().collect(),
        }
    }
}

/// HFS sorts bytes as Mac Roman in every language, with an accented letter after its plain one.
fn classic_rank(byte: &u8) -> (u8, u8) {
    static RANKS: LazyLock<[(u8, u8); 256]> = LazyLock::new(|| {
        std::array::from_fn(|index| {
            let byte = index as u8;
            let plain = CodePage::MAC_ROMAN.decode(&[byte]).nfd().find(char::is_ascii_alphabetic);
            let accent = if byte.is_ascii() { 0 } else { byte };
            (plain.map_or(byte, |letter| letter.to_ascii_uppercase() as u8), accent)
        })
    });
    RANKS[usize::from(*byte)]
}

/// NFD, but for the ranges that HFS+ leaves alone so that old Mac text survives the way back.
fn decomposed(text: &str) -> String {
    let is_kept =
        |it: char| matches!(it as u32, 0x2000..=0x2fff | 0xf900..=0xfaff | 0x2f800..=0x2faff);
    let mut result = String::with_capacity(text.len());
    for part in text.split_inclusive(is_kept) {
        let changed = part.trim_end_matches(is_kept);
        result.extend(changed.nfd());
        result.push_str(&part[changed.len()..]);
    }
    result
}

/// The unit that stands for this one in a comparison, unless it is ignored there.
fn fold(unit: u16) -> Option<u16> {
    match unit {
        // The private folder's name begins with NULs, so that it sorts last.
        0 => Some(0xffff),
        1..0x80 => Some((unit as u8).to_ascii_lowercase().into()),
        0x200c..=0x200f | 0x202a..=0x202e | 0x206a..=0x206f | 0xfeff => None,
        0x10a0..=0x10c5 => Some(unit + 0x30),
        _ if CASED.iter().any(|range| range.contains(&unit)) => {
            let character = char::from_u32(unit.into())?;
            let mut is_composed = false;
            decompose_canonical(character, |part| is_composed |= part != character);
            let lower = character.to_lowercase().next().filter(|_| !is_composed);
            Some(lower.map_or(unit, |lower| lower as u16))
        }
        _ => Some(unit),
    }
}
