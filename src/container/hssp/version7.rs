//! Version 7, which has lists of methods, a list of chains, and a checksum for everything.

use std::collections::HashMap;
use std::io::Read;

use super::chained::{Chain, Storage};
use super::coding::{Cipher, Coding, Compression};
use super::index::{Fields, Record, text};
use super::part::{Contents, Links, Part, Piece, Shared, read_each};
use super::{FORMAT, checksum};
use crate::limit::Limits;
use crate::record::{FromBytes, Le16, Le32, Le64};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::source::deferred::Deferred;
use crate::{Error, Input, Properties, Reader, Result, Source};

const AES_256_CBC: u16 = 0x4136;
const SHA_256: u16 = 0x5336;
const SHA_512: u16 = 0x5332;
const CHAIN_COST: u64 = ENTRY_COST as u64 / 2;
const SELECTION_LEN: u64 = size_of::<Selection>() as u64;

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    struct Flags: u8 {
        const ENCRYPTED = 0x80;
        const COMPRESSED = 0x40;
        const FIRST = 0x20;
        const LAST = 0x10;
        const SIGNED = 0x02;
        const WEB_AUTH = 0x01;
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct Start {
    _magic: [u8; 4],
    _version: u8,
    checksum: Le32,
    /// The first byte of the main header.
    flags: u8,
}

/// How many of something there are, and the checksum of the first or of all.
#[derive(Clone, Copy, Default, FromBytes)]
#[repr(C)]
struct List {
    count: Le32,
    checksum: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct EncryptionHeader {
    id: Le32,
    algorithm: Le16,
    key_hash_algorithm: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct CompressionHeader {
    id: Le16,
    algorithm: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct SigningHeader {
    id: Le32,
    algorithm: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct ChainRecord {
    id: Le32,
    checksum: Le32,
    encryption: Le32,
    compression: Le16,
    _signing: Le32,
    _key_checksum: Le32,
}

/// The methods of the index, which precede it in the clear.
#[derive(FromBytes)]
#[repr(C)]
struct Selection {
    encryption: Le32,
    compression: Le32,
    _signing: Le32,
}

/// The main header and the splitting header.
pub(super) struct Header {
    flags: Flags,
    count: u32,
    /// Not stored for an index that is read as it lies.
    index_len: Option<u64>,
    chains: List,
    encryptions: List,
    compressions: List,
    signings: List,
    pub(super) links: Links,
    len: u64,
}

/// Reads the headers in turn, and checks each.
struct Headers<'a> {
    file: &'a Source,
    fields: Fields<'a, Reader>,
    base: u64,
}

impl<'a> Headers<'a> {
    fn new(file: &'a Source, base: u64, budget: &'a Budget) -> Self {
        let rest = file.slice(base, file.len().saturating_sub(base));
        Self { file, fields: Fields::new(rest.reader(), budget), base }
    }

    fn at(&self) -> u64 {
        self.base + self.fields.position
    }

    fn read_if<T: FromBytes>(&mut self, is_present: bool) -> Result<Option<T>> {
        is_present.then(|| self.fields.read()).transpose()
    }

    fn check_since(&self, start: u64, stored: u32, what: &str) -> Result<()> {
        let header = self.file.slice(start, self.at() - start);
        checksum::check(&header, stored, what).map(drop).map_err(|error| error.at(start))
    }

    /// Each header of a list but the last ends with the checksum of the next.
    fn list<T>(
        &mut self,
        list: List,
        what: &str,
        read: impl Fn(&mut Fields<'a, Reader>) -> Result<T>,
    ) -> Result<Vec<T>> {
        const MOST_METHODS: u32 = 1024;
        if list.count.get() > MOST_METHODS {
            return Err(Error::unsupported(FORMAT, format_args!("{what} comes too many times")));
        }
        let mut stored = list.checksum;
        let read_one = |number: u32| {
            let (start, item) = (self.at(), read(&mut self.fields)?);
            let next = self.read_if(number < list.count.get())?.unwrap_or_default();
            self.check_since(start, std::mem::replace(&mut stored, next).get(), what)?;
            Ok(item)
        };
        (1..=list.count.get()).map(read_one).collect()
    }
}

impl Header {
    pub(super) fn read(file: &Source) -> Result<Self> {
        let budget = Budget::for_index(&Limits::default());
        let mut headers = Headers::new(file, 0, &budget);
        let start: Start = headers.fields.read()?;
        let flags = Flags::from_bits_retain(start.flags);
        let is_coded = flags.intersects(Flags::ENCRYPTED | Flags::COMPRESSED);
        let remainder: Option<Le16> = headers.read_if(is_coded)?;
        let count = headers.fields.number()?;
        let average: Option<Le16> = headers.read_if(is_coded)?;
        let (own, chains) = (headers.fields.number()?, headers.fields.read()?);
        let splitting: Option<Le32> =
            headers.read_if(!flags.contains(Flags::FIRST | Flags::LAST))?;
        let mut list = |flag| headers.read_if(flags.contains(flag)).map(Option::unwrap_or_default);
        let (encryptions, compressions, signings) =
            (list(Flags::ENCRYPTED)?, list(Flags::COMPRESSED)?, list(Flags::SIGNED)?);
        let main_at = std::mem::offset_of!(Start, flags) as u64;
        headers.check_since(main_at, start.checksum.get(), "the main header")?;

        let splitting_at = headers.at();
        let previous = headers.read_if(!flags.contains(Flags::FIRST))?.map(Le32::get);
        let next = headers.read_if(!flags.contains(Flags::LAST))?.map(Le32::get);
        // The lengths of the two split files, which the indexes give as well.
        headers.read_if::<Le64>(next.is_some())?;
        headers.read_if::<Le64>(previous.is_some())?;
        if let Some(stored) = splitting {
            headers.check_since(splitting_at, stored.get(), "the splitting header")?;
        }
        let index_len = average.zip(remainder).map(|(average, remainder)| {
            u64::from(average.get()) * u64::from(count) + u64::from(remainder.get())
        });
        let (links, len) = (Links { own, previous, next, number: None }, headers.at());
        Ok(Self {
            flags,
            count,
            index_len,
            chains,
            encryptions,
            compressions,
            signings,
            links,
            len,
        })
    }
}

/// The methods by their IDs. One that cannot be used spoils only what uses it.
struct Methods {
    ciphers: HashMap<u32, Result<Cipher>>,
    compressions: HashMap<u32, Result<Compression>>,
    properties: Properties,
}

impl Methods {
    fn read(header: &Header, headers: &mut Headers<'_>, input: &Input) -> Result<Self> {
        let locks = headers.list(header.encryptions, "an encryption header", |fields| {
            let method: EncryptionHeader = fields.read()?;
            let hash_len = match (method.algorithm.get(), method.key_hash_algorithm.get()) {
                (AES_256_CBC, SHA_256) => 32,
                (AES_256_CBC, SHA_512) => 64,
                (cipher, hash) => {
                    let cause = format!("cipher {cipher:#06x} with hash {hash:#06x} is unknown");
                    return Err(Error::unsupported(FORMAT, cause));
                }
            };
            let (key_hash, iv) = (fields.take(hash_len)?, fields.read()?);
            let url = header.flags.contains(Flags::WEB_AUTH).then(|| fields.long_text());
            Ok((method.id.get(), key_hash, iv, url.transpose()?.and_then(|url| text(&url))))
        })?;
        let compressions: Vec<CompressionHeader> =
            headers.list(header.compressions, "a compression header", Fields::read)?;
        let signers = headers.list(header.signings, "a signing header", |fields| {
            let method: SigningHeader = fields.read()?;
            Ok(Properties::new()
                .with("id", method.id.get())
                .with("algorithm", format!("{:#06x}", method.algorithm.get()))
                .with("public_key", &fields.long_text()?[..]))
        })?;
        let compressions = compressions
            .iter()
            .map(|it| (it.id.get().into(), Compression::of_code(it.algorithm.get())));
        let names = compressions.clone().filter_map(|(_, it)| it.ok().map(Compression::name));
        let properties = Properties::new()
            .with("checksum", header.links.own)
            .with("chains", header.chains.count.get())
            .with_list("compression_methods", names)
            .with_list("web_auth_urls", locks.iter().filter_map(|(.., url)| url.as_deref()))
            .with_list("signing_methods", signers);
        let ciphers = locks.iter().map(|(id, hash, iv, _)| (*id, Cipher::unlock(input, hash, *iv)));
        Ok(Self { ciphers: ciphers.collect(), compressions: compressions.collect(), properties })
    }

    fn coding(&self, encryption: u32, compression: u32) -> Result<Coding> {
        fn find<T: Clone>(methods: &HashMap<u32, Result<T>>, id: u32) -> Result<Option<T>> {
            match methods.get(&id) {
                None if id != 0 => Err(Error::malformed(format_args!("no method has the ID {id}"))),
                found => found.cloned().transpose(),
            }
        }
        let cipher = find(&self.ciphers, encryption)?;
        Ok(Coding { cipher, compression: find(&self.compressions, compression)?, ..<_>::default() })
    }
}

struct Entry {
    record: Record,
    storage: Storage,
    checksum: u32,
}

impl Entry {
    fn read(fields: &mut Fields<'_, impl Read>) -> Result<Self> {
        Ok(Self {
            record: fields.record(false)?,
            storage: fields.read()?,
            checksum: fields.number()?,
        })
    }
}

/// The entries of the index at `start`, and where it ends.
fn read_index(
    header: &Header,
    methods: &Methods,
    file: &Source,
    start: u64,
    shared: &Shared,
) -> Result<(Vec<Entry>, u64)> {
    let read_entries = |index: Source| {
        let mut fields = Fields::new(index.reader(), &shared.tables);
        let (entries, failure) = read_each(header.count, || Entry::read(&mut fields));
        failure.map_or(Ok((entries, fields.position)), Err)
    };
    let check = |len| checksum::check(&file.slice(start, len), header.links.own, "the index");
    let selection: Selection = file.read_record(start)?;
    let entries_at = start + SELECTION_LEN;
    let Some(stated) = header.index_len else {
        let (entries, len) = read_entries(file.slice(entries_at, file.len() - entries_at))?;
        return check(SELECTION_LEN + len).map(|_| (entries, entries_at + len));
    };
    // The stated length may or may not count the three IDs.
    let counts_ids = stated >= SELECTION_LEN && super::unless_malformed(check(stated))?.is_some();
    let len = if counts_ids {
        stated - SELECTION_LEN
    } else {
        check(SELECTION_LEN + stated).map(|_| stated)?
    };
    let coding = methods.coding(selection.encryption.get(), selection.compression.get())?;
    let (entries, _) =
        read_entries(coding.undo_index(&file.slice(entries_at, len), &shared.decoded)?)?;
    Ok((entries, entries_at + len))
}

pub(super) fn read(header: &Header, input: &Input, shared: &Shared) -> Result<Part> {
    let file = input.source();
    let mut headers = Headers::new(file, header.len, &shared.tables);
    let methods = Methods::read(header, &mut headers, input)?;
    let list_at = headers.at();
    shared.tables.grant(CHAIN_COST * u64::from(header.chains.count.get()))?;
    let listed = (0..header.chains.count.get()).map(|_| headers.fields.read());
    let listed: Vec<ChainRecord> = listed.collect::<Result<_>>()?;
    headers.check_since(list_at, header.chains.checksum.get(), "the chain list")?;
    let (entries, mut at) = read_index(header, &methods, file, headers.at(), shared)?;

    let mut chains: HashMap<u32, Chain> = HashMap::new();
    let starts = entries.iter().map(|entry| {
        let chain = chains.entry(entry.storage.chain.get()).or_insert_with(Chain::new);
        chain.add(&entry.record, &entry.storage.place(file, &mut at))
    });
    let starts: Vec<u64> = starts.collect::<Result<_>>()?;
    let decoded = listed.iter().filter_map(|it| {
        let coding = methods.coding(it.encryption.get(), it.compression.get().into());
        Some((it.id.get(), chains.remove(&it.id.get())?.finish(it.checksum.get(), coding, shared)))
    });
    let decoded: HashMap<u32, Contents> = decoded.collect();
    let pieces = entries.into_iter().zip(starts).map(|(entry, start)| {
        let (id, stored) = (entry.storage.chain.get(), entry.checksum);
        let contents = match decoded.get(&id) {
            Some(chain) => chain.slice(start, entry.record.len),
            None => {
                let error = Error::malformed(format_args!("chain {id} is not in the list"));
                Contents::new(Deferred::new(entry.record.len, move || Err(error.clone())).source())
            }
        };
        let check = move |file: &Source| checksum::check(file, stored, "the file").map(drop);
        Piece { record: entry.record, contents: contents.guarded(check) }
    });
    Ok(Part {
        version: 7,
        links: header.links,
        is_encrypted: header.flags.contains(Flags::ENCRYPTED),
        is_signed: header.flags.contains(Flags::SIGNED),
        pieces: pieces.collect(),
        properties: methods.properties,
        ..Part::default()
    })
}
