//! Answers the kernel's requests. No lock is held while evidence is read.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, UNIX_EPOCH};

use fuser::{Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo};
use fuser::{InitFlags, KernelConfig, ReplyDirectoryPlus};
use fuser::{LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyEmpty, ReplyEntry};
use fuser::{ReplyLseek, ReplyOpen, ReplyStatfs, ReplyXattr, Request};

use super::contents::{Contents, Data};
use super::space::{holes, next_data};
use super::tree::{Identity, Item, Listing, Tree};
use crate::fs::shared::unix::device_in;
use crate::fs::{NodeKind, Stream};
use crate::source::scratch::Scratch;
use crate::sync::lock;
use crate::{Entry, Error, ErrorKind, Result, Source, Timestamp};

/// Evidence does not change.
const VALID_FOR: Duration = Duration::from_secs(3600);
const LONGEST_XATTR: u64 = 64 << 10;
/// A shorter file is not searched for holes whenever it is looked at.
const SHORTEST_SPARSE: u64 = 16 << 10;
const BLOCK_LEN: u32 = 512;
const SEEK_DATA: i32 = 3;
const SEEK_HOLE: i32 = 4;

pub(super) type Report = Box<dyn Fn(&Error) + Send + Sync>;

pub(super) struct Server {
    tree: Tree,
    report: Report,
    /// An inode number is a keyed hash of a file's identity, or else of the folder's number and the
    /// name, so that a listing can give it without remembering it.
    numbering: RandomState,
    /// What the kernel knows by number, and how many times it was told.
    known: Mutex<HashMap<INodeNo, (Item, u64)>>,
    contents: Contents,
    listings: Mutex<HashMap<FileHandle, Arc<Listing>>>,
    next_handle: AtomicU64,
    opens_unasked: bool,
}

impl Server {
    pub(super) fn new(tree: Tree, report: Report) -> Self {
        let known = Mutex::new(HashMap::from([(INodeNo::ROOT, (Item::Top, u64::MAX))]));
        let (numbering, listings, next_handle, opens_unasked) = Default::default();
        Self {
            tree,
            report,
            numbering,
            known,
            contents: Contents::new(),
            listings,
            next_handle,
            opens_unasked,
        }
    }

    fn number(&self, folder: INodeNo, name: &OsStr, identity: Option<&Identity>) -> INodeNo {
        let hash = match identity {
            Some((tree, id)) => self.numbering.hash_one((tree.path(), id)),
            None => self.numbering.hash_one((folder, name)),
        };
        INodeNo(hash.max(2))
    }

    fn item(&self, number: INodeNo) -> Result<Item> {
        let item = lock(&self.known).get(&number).map(|(item, _)| item.clone());
        item.ok_or_else(|| Error::not_found("the entry was forgotten"))
    }

    fn errno(&self, error: &Error) -> Errno {
        if error.kind() == ErrorKind::NotFound {
            return Errno::ENOENT;
        }
        (self.report)(error);
        Errno::EIO
    }

    /// Counts that the kernel is told of it once more.
    fn remember(&self, number: INodeNo, item: Item) {
        lock(&self.known).entry(number).or_insert((item, 0)).1 += 1;
    }

    fn data(&self, number: INodeNo) -> Result<Data> {
        self.contents.of(number, || self.item(number)?.data())
    }

    /// Gives `add` each number, next offset, name and item from `offset` on, until it says "full".
    fn list_from(
        &self,
        (folder, handle, offset): (INodeNo, FileHandle, u64),
        mut add: impl FnMut(INodeNo, u64, &OsStr, Result<&Item, NodeKind>) -> bool,
    ) -> Result<(), Errno> {
        let listing = lock(&self.listings).get(&handle).cloned().ok_or(Errno::EBADF)?;
        let dots = [".", ".."].map(|dots| (dots.into(), Err(NodeKind::Directory)));
        let mut rest =
            dots.iter().chain(&listing.names).skip(offset as usize).zip(offset + 1..).peekable();
        // What could be read comes first, and then the error in place of the end.
        if let (None, Some(error)) = (rest.peek(), &listing.failure) {
            return Err(self.errno(error));
        }
        rest.any(|((name, item), next)| {
            let identity = item.as_ref().ok().and_then(Item::identity);
            add(
                self.number(folder, name, identity.as_ref()),
                next,
                name,
                item.as_ref().map_err(|it| *it),
            )
        });
        Ok(())
    }

    /// Streams and attributes all go in the `user` namespace, where the kernel does not act on them.
    fn xattrs(&self, number: INodeNo) -> impl Iterator<Item = Result<(Vec<u8>, Stream)>> {
        let entry = if let Ok(Item::Entry(entry)) = self.item(number) { Some(entry) } else { None };
        entry.into_iter().flat_map(|entry| entry.streams()).map(|stream| {
            let stream = stream?;
            let name = stream.name().as_str();
            let name = format!("user.{}", name.strip_prefix("user.").unwrap_or(name));
            Ok((name.into_bytes(), stream))
        })
    }

    /// One that is not found may be among those that could not be listed.
    fn xattr(&self, number: INodeNo, name: &[u8]) -> Result<Option<Stream>> {
        let mut absent = Ok(None);
        for xattr in self.xattrs(number) {
            match xattr {
                Ok((known, stream)) if known == name => return Ok(Some(stream)),
                Ok(_) => {}
                Err(error) => absent = absent.and(Err(error)),
            }
        }
        absent
    }
}

fn file_type(kind: NodeKind) -> FileType {
    match kind {
        NodeKind::Directory | NodeKind::Volume => FileType::Directory,
        NodeKind::Symlink => FileType::Symlink,
        NodeKind::CharDevice => FileType::CharDevice,
        NodeKind::BlockDevice => FileType::BlockDevice,
        NodeKind::Fifo => FileType::NamedPipe,
        NodeKind::Socket => FileType::Socket,
        NodeKind::File | NodeKind::Other => FileType::RegularFile,
    }
}

fn attributes(number: INodeNo, item: &Item, request: &Request) -> FileAttr {
    let node = item.entry().map(Entry::node);
    let is_folder = item.kind() == NodeKind::Directory;
    let size = match item {
        Item::Raw(source) => source.len(),
        Item::Stream(_, stream) => stream.len(),
        _ => node.filter(|_| !is_folder).map_or(0, |node| node.len()),
    };
    let times = node.map(|node| node.times()).unwrap_or_default();
    let time = |time: Option<Timestamp>| {
        time.or(times.modified).and_then(Timestamp::to_system_time).unwrap_or(UNIX_EPOCH)
    };
    FileAttr {
        ino: number,
        size,
        blocks: size.saturating_sub(holes_len(item, size)).div_ceil(BLOCK_LEN.into()),
        atime: time(times.accessed),
        mtime: time(times.modified),
        ctime: time(times.changed),
        crtime: time(times.created),
        kind: file_type(item.kind()),
        perm: node
            .and_then(|node| node.mode())
            .map_or(if is_folder { 0o555 } else { 0o444 }, |it| it as u16),
        // For a folder, 1 tells programs not to infer its subfolders from the count.
        nlink: item.identity().and(node).and_then(|node| node.links()).unwrap_or(1).max(1),
        uid: node.and_then(|node| node.uid()).or(request.uid()).unwrap_or(0),
        gid: node.and_then(|node| node.gid()).or(request.gid()).unwrap_or(0),
        rdev: device_number(item).unwrap_or(0),
        blksize: 128 << 10,
        flags: 0,
    }
}

/// A whole disk would take too long to go through.
fn holes_len(item: &Item, size: u64) -> u64 {
    let Some(entry) = item.entry().filter(|_| size >= SHORTEST_SPARSE) else { return 0 };
    let volume = entry.evidence().input().source();
    item.data().map_or(0, |data| holes(&data, volume, 0).map(|it| it.end - it.start).sum())
}

/// In the form that the kernel takes: 12 bits of major and 20 of minor.
fn device_number(item: &Item) -> Option<u32> {
    let is_device = matches!(item.kind(), NodeKind::CharDevice | NodeKind::BlockDevice);
    let (major, minor) = device_in(&item.entry().filter(|_| is_device)?.details().ok()?)?;
    (major < 1 << 12 && minor < 1 << 20)
        .then_some((minor & 0xff | major << 8 | minor >> 8 << 20) as u32)
}

fn reply_with_xattr(bytes: &[u8], room: u32, reply: ReplyXattr) {
    match room as usize {
        0 => reply.size(bytes.len() as u32),
        room if room < bytes.len() => reply.error(Errno::ERANGE),
        _ => reply.data(bytes),
    }
}

impl Filesystem for Server {
    /// Each saves a round trip for every file. An older kernel does without.
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        self.opens_unasked = config.capabilities().contains(InitFlags::FUSE_NO_OPEN_SUPPORT);
        _ = config.add_capabilities(InitFlags::FUSE_DO_READDIRPLUS);
        _ = config.add_capabilities(InitFlags::FUSE_CACHE_SYMLINKS);
        Ok(())
    }

    fn lookup(&self, request: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match self.item(folder).and_then(|folder| self.tree.find(&folder, name)) {
            Ok(item) => {
                let number = self.number(folder, name, item.identity().as_ref());
                let found = attributes(number, &item, request);
                self.remember(number, item);
                reply.entry(&VALID_FOR, &found, Generation(0));
            }
            Err(error) => reply.error(self.errno(&error)),
        }
    }

    fn forget(&self, _: &Request, number: INodeNo, times: u64) {
        let mut known = lock(&self.known);
        match known.get_mut(&number) {
            Some((_, count)) if *count > times => *count -= times,
            _ => _ = known.remove(&number),
        }
    }

    fn getattr(&self, request: &Request, number: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.item(number) {
            Ok(item) => reply.attr(&VALID_FOR, &attributes(number, &item, request)),
            Err(error) => reply.error(self.errno(&error)),
        }
    }

    fn readlink(&self, _: &Request, number: INodeNo, reply: ReplyData) {
        let Ok(Item::Entry(link)) = self.item(number) else { return reply.error(Errno::EINVAL) };
        match link.link_target() {
            Ok(target) => reply.data(&target.to_bytes()),
            Err(error) => reply.error(self.errno(&error)),
        }
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        match self.opens_unasked {
            true => reply.error(Errno::ENOSYS),
            false => reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE),
        }
    }

    fn read(
        &self,
        _: &Request,
        number: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let data = match self.data(number) {
            Ok(data) => data.ahead,
            Err(error) => return reply.error(self.errno(&error)),
        };
        let mut bytes = Scratch::new(data.len().saturating_sub(offset).min(size.into()) as usize);
        match (data.read_exact_at(&mut bytes, offset), self.item(number)) {
            (Ok(()), _) => reply.data(&bytes),
            (Err(error), Ok(Item::Entry(file) | Item::Stream(file, _))) => {
                reply.error(self.errno(&file.blame(error)))
            }
            (Err(error), _) => reply.error(self.errno(&error)),
        }
    }

    fn lseek(
        &self,
        _: &Request,
        number: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let (data, item) = match self.data(number).and_then(|it| Ok((it.plain, self.item(number)?)))
        {
            Ok(found) => found,
            Err(error) => return reply.error(self.errno(&error)),
        };
        // The holes of a raw file are those of its image, at whatever depth.
        let nothing = Source::from_bytes([]);
        let volume = item.entry().map_or(&nothing, |entry| entry.evidence().input().source());
        let found =
            u64::try_from(offset).ok().filter(|it| *it < data.len()).and_then(
                |offset| match whence {
                    SEEK_DATA => Some(next_data(&data, offset)).filter(|found| *found < data.len()),
                    SEEK_HOLE => {
                        Some(holes(&data, volume, offset).next().map_or(data.len(), |it| it.start))
                    }
                    _ => None,
                },
            );
        match found {
            Some(found) => reply.offset(found as i64),
            None => reply.error(Errno::ENXIO),
        }
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let (len, free_len) = self.tree.sizes();
        let [blocks, free] = [len, free_len].map(|len| len / u64::from(BLOCK_LEN));
        reply.statfs(blocks, free, free, 0, 0, BLOCK_LEN, 255, BLOCK_LEN);
    }

    fn opendir(&self, _: &Request, number: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let handle = FileHandle(self.next_handle.fetch_add(1, Ordering::Relaxed));
        match self.item(number).map(|folder| Arc::new(self.tree.list(&folder))) {
            Ok(listing) => {
                lock(&self.listings).insert(handle, listing);
                reply.opened(handle, FopenFlags::FOPEN_KEEP_CACHE);
            }
            Err(error) => reply.error(self.errno(&error)),
        }
    }

    fn readdir(
        &self,
        _: &Request,
        folder: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let listed = self.list_from((folder, handle, offset), |number, next, name, item| {
            reply.add(number, next, file_type(item.map_or_else(|kind| kind, Item::kind)), name)
        });
        match listed {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn readdirplus(
        &self,
        request: &Request,
        folder: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let listed = self.list_from((folder, handle, offset), |number, next, name, item| {
            // What is valid for no time is looked up before any use, and then fails.
            let (valid_for, found) = match item {
                Ok(item) => (VALID_FOR, attributes(number, item, request)),
                Err(kind) => (
                    Duration::ZERO,
                    FileAttr { kind: file_type(kind), ..attributes(number, &Item::Top, request) },
                ),
            };
            let is_full = reply.add(number, next, name, &valid_for, &found, Generation(0));
            item.into_iter().filter(|_| !is_full).for_each(|it| self.remember(number, it.clone()));
            is_full
        });
        match listed {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn releasedir(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        reply: ReplyEmpty,
    ) {
        lock(&self.listings).remove(&handle);
        reply.ok();
    }

    fn listxattr(&self, _: &Request, number: INodeNo, room: u32, reply: ReplyXattr) {
        match self.xattrs(number).collect::<Result<Vec<_>>>() {
            Ok(all) => {
                let names: Vec<u8> =
                    all.into_iter().flat_map(|(name, _)| name.into_iter().chain([0])).collect();
                reply_with_xattr(&names, room, reply);
            }
            Err(error) => reply.error(self.errno(&error)),
        }
    }

    fn getxattr(&self, _: &Request, number: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let name = name.as_encoded_bytes();
        let found = if name.starts_with(b"user.") { self.xattr(number, name) } else { Ok(None) };
        let value = match found {
            Ok(None) => return reply.error(Errno::ENODATA),
            Ok(Some(stream)) if stream.len() > LONGEST_XATTR => {
                return reply.error(Errno::E2BIG);
            }
            Ok(Some(stream)) => stream.data().and_then(|data| data.read_to_vec()),
            Err(error) => Err(error),
        };
        match value {
            Ok(value) => reply_with_xattr(&value, room, reply),
            Err(error) => reply.error(self.errno(&error)),
        }
    }
}
