//! The Macintosh File System of the first Macs: one flat directory, and a table of block chains.
//!
//! The Finder's folders are only a number in each entry, which is shown among its details.

mod space;

use std::ops::Range;
use std::sync::Arc;

use super::shared::mac::{self, FinderInfo};
use super::{Deletion, Node, NodeKind, Nodes, Ranges, Reuse, Streams, find_by_name};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::limit::Limits;
use crate::record::{Be16, Be32, Cursor, FromBytes};
use crate::source::run_list::RunList;
use crate::{Check, Job};
use crate::{CodePage, Confidence, Error, FileSystem, Finding, Format, Input, Layer, Name, Probe};
use crate::{Properties, Result, Source, Timestamp, Value, Zone};

pub(crate) const FORMAT: &str = "mfs";

const SIGNATURE: [u8; 2] = [0xd2, 0xd7];
const HEADER_AT: u64 = 1024;
const SECTOR_LEN: u64 = 512;
const FIRST_BLOCK: u16 = 2;
const FREE: u16 = 0;
const IN_USE: u8 = 0x80;
const LOCKED: u8 = 0x01;
/// Files are numbered from 1.
const ROOT_ID: u64 = 0;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    signature: [u8; 2],
    created: Be32,
    backed_up: Be32,
    _attributes: Be16,
    file_count: Be16,
    directory_sector: Be16,
    directory_sectors: Be16,
    block_count: Be16,
    block_size: Be32,
    _clump_size: Be32,
    data_sector: Be16,
    next_file_number: Be32,
    free_blocks: Be16,
    label: [u8; 28],
}

impl Header {
    fn is_sound(&self) -> bool {
        self.signature == SIGNATURE
            && self.block_size.get() != 0
            && u64::from(self.block_size.get()).is_multiple_of(SECTOR_LEN)
            && (1..0xfff).contains(&self.block_count.get())
            && self.directory_sector.get() > 2
            && self.directory_sectors.get() < 0x1000
    }

    fn block_range(&self, block: u16) -> Range<u64> {
        let size = u64::from(self.block_size.get());
        let start =
            u64::from(self.data_sector.get()) * SECTOR_LEN + u64::from(block - FIRST_BLOCK) * size;
        start..start + size
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct Fork {
    first_block: Be16,
    len: Be32,
    allocated: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct FileEntry {
    flags: u8,
    version: u8,
    finder: FinderInfo,
    number: Be32,
    data: Fork,
    resource: Fork,
    created: Be32,
    modified: Be32,
    name_len: u8,
}

/// An MFS volume.
#[derive(Clone)]
pub struct Mfs(Arc<Volume>);

struct Volume {
    source: Source,
    header: Header,
    code_page: CodePage,
    /// The block after each, from block 2 on.
    chains: Result<Vec<u16>>,
    nodes: Vec<Result<Node>>,
    /// The entries behind the end marks of the directory's sectors.
    hidden: Vec<Node>,
    limits: Limits,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "Macintosh File System", probe, Mfs::open).measured(stated_len)
}

fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    let header = probe.record(HEADER_AT).filter(Header::is_sound)?;
    Some(header.block_range(header.block_count.get() + FIRST_BLOCK).start)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Likely.when(probe.record(HEADER_AT).is_some_and(|it: Header| it.is_sound()))
}

impl Mfs {
    /// Reads the block map and the directory.
    pub fn open(input: &Input) -> Result<Self> {
        let source = input.source().clone();
        let header: Header = source.read_record(HEADER_AT).map_err(|it| it.in_format(FORMAT))?;
        if !header.is_sound() {
            return Err(Error::unrecognised(FORMAT, "there is no master directory block"));
        }
        let findings = Findings::new(FORMAT);
        let end = header.block_range(header.block_count.get() + FIRST_BLOCK).start;
        super::check_len(&source, end, &findings);
        let chains = read_chains(&source, header.block_count.get().into());
        let code_page = input.code_page().unwrap_or(CodePage::MAC_ROMAN);
        let (nodes, hidden, limits) = (Vec::new(), Vec::new(), *input.limits());
        let mut volume =
            Volume { source, header, code_page, chains, nodes, hidden, limits, findings };
        let first = u64::from(volume.header.directory_sector.get());
        for sector in first..first + u64::from(volume.header.directory_sectors.get()) {
            if let Err(error) = volume.add_entries(sector * SECTOR_LEN) {
                volume.nodes.push(Err(error.in_format(FORMAT).without_range()));
            }
        }
        volume.judge_hidden();
        Ok(Self(Arc::new(volume)))
    }

    /// The name of the volume, if it has one that can be read.
    pub fn label(&self) -> Option<String> {
        let label = self.0.code_page.decode(mac::pascal_string(&self.0.header.label));
        Some(label).filter(|label| !label.is_empty())
    }
}

/// Two entries of 12 bits share three bytes.
fn read_chains(source: &Source, count: usize) -> Result<Vec<u16>> {
    let packed = source.read_vec(HEADER_AT + size_of::<Header>() as u64, count.div_ceil(2) * 3)?;
    let pairs = packed.as_chunks().0.iter().map(|bytes| bytes.map(u16::from));
    Ok(pairs.flat_map(|[a, b, c]| [a << 4 | b >> 4, (b & 15) << 8 | c]).take(count).collect())
}

impl Volume {
    fn add_entries(&mut self, offset: u64) -> Result<()> {
        let sector = self.source.read_vec(offset, SECTOR_LEN as usize)?;
        let mut cursor = Cursor::new(FORMAT, &sector, offset);
        while cursor.rest().first().is_some_and(|flags| flags & IN_USE != 0) {
            let (_, node) = self.read_entry(&mut cursor, offset)?;
            self.nodes.push(Ok(node));
        }
        // Entries begin at even offsets, and the one that the end mark hit may be whole.
        let mut position = cursor.position();
        while let Some(rest) = sector.get(position..).filter(|rest| !rest.is_empty()) {
            let at = offset + position as u64;
            let mut cursor = Cursor::new(FORMAT, rest, at);
            match self.read_entry(&mut cursor, at) {
                Ok((entry, node)) if entry.is_regular(&self.header) => {
                    self.hidden.push(node);
                    position += cursor.position();
                }
                _ => position += 2,
            }
        }
        Ok(())
    }

    /// The bytes of `cursor` begin at `offset`.
    fn read_entry(&self, cursor: &mut Cursor<'_>, offset: u64) -> Result<(FileEntry, Node)> {
        let locator = offset + cursor.position() as u64;
        let entry: FileEntry = cursor.read()?;
        let name = self.code_page.name(cursor.take(entry.name_len.into())?);
        let (id, len) = (entry.number.get().into(), entry.data.len.get().into());
        let mut node = Node::new(id, name.with_mac_separators(), NodeKind::File, len);
        node.times.created = Timestamp::from_mac(entry.created.get(), Zone::Local);
        node.times.modified = Timestamp::from_mac(entry.modified.get(), Zone::Local);
        node.position =
            self.header.block_range(entry.data.first_block.get().max(FIRST_BLOCK)).start;
        node.locator = locator;
        cursor.align(2);
        Ok((entry, node))
    }

    fn runs(&self, fork: Fork) -> Result<RunList> {
        let (mut runs, mut block) = (RunList::new(FORMAT), fork.first_block.get());
        let mut unvisited: Vec<_> = self.chains.clone()?.into_iter().map(Some).collect();
        while runs.len() < fork.len.get().into()
            && let Some(index) = block.checked_sub(FIRST_BLOCK)
            && let Some(next) = unvisited.get_mut(usize::from(index)).and_then(Option::take)
            && next != FREE
        {
            let bytes = self.header.block_range(block);
            runs.push_stored(&self.source, bytes.start, bytes.end - bytes.start)?;
            block = next;
        }
        Ok(runs)
    }

    fn fork(&self, fork: Fork) -> Result<Source> {
        Ok(self.runs(fork)?.into_source_of(fork.len.get().into()))
    }

    /// The entry whose forks are read, which are an error if their blocks are no longer its own.
    fn forks(&self, node: &Node) -> Result<Option<FileEntry>> {
        match node.deletion.map(Deletion::reuse) {
            Some(Reuse::Lost) => Err(Error::malformed("nothing says any more where the data lay")),
            _ => self.entry(node),
        }
    }

    /// The root has no entry.
    fn entry(&self, node: &Node) -> Result<Option<FileEntry>> {
        (node.kind == NodeKind::File).then(|| self.source.read_record(node.locator)).transpose()
    }
}

impl Layer for Mfs {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let header = &self.0.header;
        Properties::new()
            .with_some("label", self.label())
            .with("block_size", Value::Size(header.block_size.get().into()))
            .with("blocks", header.block_count.get())
            .with("free_blocks", header.free_blocks.get())
            .with("files", header.file_count.get())
            .with_some("created", Timestamp::from_mac(header.created.get(), Zone::Local))
            .with_some("backed_up", Timestamp::from_mac(header.backed_up.get(), Zone::Local))
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        self.0.account(self.unallocated())
    }
}

impl FileSystem for Mfs {
    fn root(&self) -> Result<Node> {
        let mut root = Node::new(ROOT_ID, Name::from(""), NodeKind::Directory, 0);
        root.times.created = Timestamp::from_mac(self.0.header.created.get(), Zone::Local);
        Ok(root)
    }

    fn children(&self, _: &Node) -> Result<Nodes> {
        Ok(Box::new(self.0.nodes.clone().into_iter()))
    }

    fn deleted_children(&self, _: &Node) -> Result<Nodes> {
        Ok(Box::new(self.0.hidden.clone().into_iter().map(Ok)))
    }

    fn lookup(&self, _: &Node, name: &Name) -> Result<Option<Node>> {
        let wanted = mac::folded(name);
        find_by_name(self.0.nodes.iter().cloned(), name, |node| mac::folded(&node.name) == wanted)
    }

    fn node(&self, id: u64) -> Result<Node> {
        let found = self.0.nodes.iter().flatten().chain(&self.0.hidden).find(|node| node.id == id);
        match (found, self.0.nodes.iter().find(|node| node.is_err())) {
            _ if id == ROOT_ID => self.root(),
            (Some(node), _) => Ok(node.clone()),
            (None, Some(error)) => error.clone(),
            (None, None) => Err(super::no_such_id(id)),
        }
    }

    fn data(&self, file: &Node) -> Result<Source> {
        let entry = self.0.forks(file)?;
        self.0.fork(entry.ok_or_else(|| Error::invalid_input("a folder has no contents"))?.data)
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        let kept = self
            .0
            .entry(node)?
            .filter(|_| node.deletion.is_none_or(|it| it.reuse() != Reuse::Lost));
        let fork = kept.map(|it| it.resource).filter(|fork| fork.len.get() != 0);
        let fork = fork.map(|it| mac::resource_fork(it.len.get().into(), self.0.fork(it)));
        Ok(Box::new(fork.map(Ok).into_iter()))
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        let Some(entry) = self.0.entry(node)? else { return Ok(Properties::new()) };
        let details =
            entry.finder.properties(false).with("finder_folder", entry.finder.folder.get());
        Ok(details.with("locked", entry.flags & LOCKED != 0))
    }

    fn cluster_size(&self, _: &Node) -> Option<u64> {
        Some(self.0.header.block_size.get().into())
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        let Some(entry) = self.0.forks(node)? else { return Ok(Vec::new()) };
        mac::extents(&self.0.runs(entry.data)?, entry.data.len.get().into())
    }

    fn unallocated(&self) -> Result<Ranges> {
        let mut free = RunList::new(FORMAT);
        for (block, _) in (FIRST_BLOCK..).zip(self.0.chains.clone()?).filter(|it| it.1 == FREE) {
            let bytes = self.0.header.block_range(block);
            free.push_stored(&self.0.source, bytes.start, bytes.end - bytes.start)?;
        }
        Ok(Box::new(free.stored_ranges().map(Ok).collect::<Vec<_>>().into_iter()))
    }
}

debug_as_layer!(Mfs);
