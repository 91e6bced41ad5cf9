//! From a member's header to its bytes: decrypted, decoded and checked.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use flate2::bufread::DeflateDecoder;
use zeroize::Zeroizing;

use super::checked::Checked;
use super::layout::{Flags, LOCAL, LocalHeader};
use super::{Archive, FORMAT, Member, method};
use crate::codec::checksum::agree;
use crate::crypto::zip_aes::ZipAes;
use crate::crypto::zip_crypto::ZipCrypto;
use crate::source::Pass;
use crate::sync::lock;
use crate::{CodePage, Error, ErrorKind, Result, Source};

/// Random bytes before ZipCrypto's data, of which the last is the check.
const PREAMBLE_LEN: usize = 12;
/// Deflate needs more than this for a single byte.
const EMPTY_DEFLATED_LEN: u64 = 2;
/// What a wrong password makes of compressed data never decodes this far.
const TRIAL_LEN: u64 = 256 << 10;

impl Archive {
    /// The contents, unchecked. For a member that is only stored they are a slice of the archive.
    pub(crate) fn data(&self, member: &Member) -> Result<Source> {
        self.contents(member, false)
    }

    /// The contents, whose CRC or HMAC is checked whenever they are read whole.
    pub(crate) fn checked_data(&self, member: &Member) -> Result<Source> {
        self.contents(member, true)
    }

    /// Where the packed bytes lie, in the parts end to end.
    pub(super) fn extent(&self, member: &Member) -> Result<Range<u64>> {
        let place = self.place_of(member)?;
        let header: LocalHeader = self.parts.whole.read_record(place)?;
        if header.mark != LOCAL {
            return Err(Error::corrupt(FORMAT, place, "the member's local header is not here"));
        }
        let start = place + header.whole_len() as u64;
        Ok(start..start.saturating_add(member.sizes.packed_len))
    }

    fn contents(&self, member: &Member, is_checked: bool) -> Result<Source> {
        if is_plainly_empty(member) {
            return Ok(Source::from_bytes([]));
        }
        self.overlaps.admit(member, self.input.limits())?;
        let extent = self.extent(member).map_err(Error::without_range)?;
        let packed = self.parts.whole.slice(extent.start, extent.end - extent.start);
        let opening = Opening { archive: self, member, place: self.place_of(member)?, is_checked };
        let data = opening.open(packed);
        data.map_err(|error| match error.kind() {
            ErrorKind::Corrupt => error.in_format(FORMAT).at(opening.place).without_range(),
            _ => error.without_range(),
        })
    }
}

/// Whether the header alone shows that there are no contents, so that no password is needed.
fn is_plainly_empty(member: &Member) -> bool {
    let preamble_len = if member.has(Flags::ENCRYPTED) { PREAMBLE_LEN as u64 } else { 0 };
    let packed_len = member.sizes.packed_len.saturating_sub(preamble_len);
    let has_room = match member.method() {
        method::STORED => packed_len > 0,
        method::DEFLATE => packed_len > EMPTY_DEFLATED_LEN,
        _ => false,
    };
    member.len() == 0 && member.sizes.crc == Some(0) && member.aes_key_len().is_none() && !has_room
}

#[derive(Clone, Copy)]
struct Opening<'a> {
    archive: &'a Archive,
    member: &'a Member,
    place: u64,
    is_checked: bool,
}

impl Opening<'_> {
    fn open(self, packed: Source) -> Result<Source> {
        let member = self.member;
        let refuse =
            |what: &str| Err(Error::unsupported(FORMAT, format_args!("{what} is not read")));
        match member.aes_key_len() {
            _ if member.has(Flags::PATCH) => refuse("a member that is a patch"),
            _ if member.has(Flags::STRONGLY_ENCRYPTED) => refuse("PKWARE's strong encryption"),
            Some(key_len) => self.unlock(|password| {
                let Some(aes) = ZipAes::open(&packed, key_len, password)? else { return Ok(None) };
                let aes = Arc::new(aes);
                self.decode(Source::new(aes.clone()), Some(aes)).map(Some)
            }),
            None if member.common.method == method::AES => refuse("this kind of AES"),
            None if member.has(Flags::ENCRYPTED) => {
                self.unlock(|password| self.try_zip_crypto(&packed, ZipCrypto::new(password)))
            }
            None => self.decode(packed, None),
        }
    }

    /// Nothing says how a password was encoded, and programs for Windows use its code pages.
    fn unlock(self, try_bytes: impl Fn(&[u8]) -> Result<Option<Source>>) -> Result<Source> {
        self.archive.input.unlock(FORMAT, "", |key| {
            let Some(password) = key.as_password() else { return Ok(None) };
            let pages = [self.archive.code_page(), CodePage::WINDOWS_WESTERN];
            let legacy = pages.iter().filter(|_| !password.is_ascii());
            let legacy = legacy.filter_map(|page| page.encode(password).map(Zeroizing::new));
            legacy.fold(try_bytes(password.as_bytes()), |earlier, bytes| match earlier {
                Ok(Some(_)) => earlier,
                _ => try_bytes(&bytes).transpose().map_or(earlier, |it| it.map(Some)),
            })
        })
    }

    /// One wrong password in 256 passes the check byte, so the contents decide.
    fn try_zip_crypto(self, packed: &Source, key: ZipCrypto) -> Result<Option<Source>> {
        let (common, mut state) = (&self.member.common, key);
        let mut preamble: [u8; PREAMBLE_LEN] = packed.read_record(0)?;
        state.decrypt(&mut preamble);
        let expected = match self.member.has(Flags::STREAMED) {
            true => common.time.get().to_be_bytes()[0],
            false => common.crc.get().to_be_bytes()[0],
        };
        if preamble.last() != Some(&expected) {
            return Ok(None);
        }
        let start = PREAMBLE_LEN as u64;
        let data = self.decode(state.source(packed.slice(start, packed.len() - start)), None)?;
        if !self.is_checked {
            return Ok(Some(data));
        }
        let is_proven = *lock(&self.archive.proven_key) == Some(key);
        let tried = match self.member.method() {
            _ if data.len() <= TRIAL_LEN => data.read_to_vec().map(Source::from_bytes),
            _ if is_proven => Ok(data),
            method::STORED => Pass::new().stream(&data, Vec::new()).map(|_| data),
            _ => data.read_vec(0, TRIAL_LEN as usize).map(|_| data),
        };
        match tried {
            Ok(_) => *lock(&self.archive.proven_key) = Some(key),
            Err(error) if !is_proven && error.kind() == ErrorKind::Corrupt => {
                let doubt = "the password is wrong, or else the member is damaged";
                return Err(error.context(doubt).with_kind(ErrorKind::WrongPassword));
            }
            Err(_) => {}
        }
        tried.map(Some)
    }

    fn decode(self, plain: Source, aes: Option<Arc<ZipAes>>) -> Result<Source> {
        let (member, input) = (self.member, &self.archive.input);
        let inflates = || matches!(DeflateDecoder::new(plain.reader()).read(&mut [0]), Ok(1));
        let data = match (member.len(), member.method()) {
            (0, method::DEFLATE) if inflates() => {
                return Err(Error::malformed("data is packed for a size of 0"));
            }
            (len @ 1.., method) | (len, method @ method::STORED) => {
                method::decode(method, plain, len, input)?
            }
            _ => Source::from_bytes([]),
        };
        if !self.is_checked {
            return Ok(data);
        }
        let (is_cut, stored) = (member.sizes.crc.is_none(), member.crc());
        let judge = move |computed: u32| {
            if is_cut {
                let cause = "the member's end is lost, and its size is only that of what is left";
                return Err(Error::new(ErrorKind::Truncated, cause));
            }
            let fault = match stored.filter(|stored| !agree(*stored, computed)) {
                Some(stored) => format!("its CRC-32 is {computed:08x}, not {stored:08x}"),
                None if aes.as_ref().map_or(Ok(true), |aes| aes.is_authentic())? => return Ok(()),
                None => "its HMAC is not the stored one".into(),
            };
            Err(Error::malformed(format_args!("any byte of the member may be wrong: {fault}")))
        };
        match data.is_empty() {
            true => judge(0).map(|()| data),
            false => Ok(Checked::source(data, self.place, judge)),
        }
    }
}
