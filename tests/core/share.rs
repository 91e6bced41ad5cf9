//! A file system in memory with the ways of a share or a stick: it has Windows' names and no links,
//! and can tell at closing that it is full. Its file `slow` is a terabyte that is read slowly.

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::*;

const SLOW: INodeNo = INodeNo(2);

struct Stored {
    place: Option<(INodeNo, OsString)>,
    /// A folder has none.
    bytes: Option<Vec<u8>>,
}

struct Share {
    nodes: Mutex<Vec<Stored>>,
    is_full: bool,
}

/// Gives nothing where the host allows no mounts.
pub(crate) fn mount_share(folder: &Path, is_full: bool) -> Option<BackgroundSession> {
    let slow = Stored { place: Some((INodeNo::ROOT, "slow".into())), bytes: Some(Vec::new()) };
    let nodes = Mutex::new(vec![Stored { place: None, bytes: None }, slow]);
    let mounted = spawn_mount(Share { nodes, is_full }, folder, &Config::default());
    mounted.inspect_err(|error| eprintln!("skipped, since FUSE is not available: {error}")).ok()
}

impl Share {
    fn with<T>(&self, number: INodeNo, act: impl FnOnce(&mut Stored) -> T) -> T {
        act(&mut self.nodes.lock().unwrap()[number.0 as usize - 1])
    }

    fn find(&self, folder: INodeNo, name: &OsStr) -> Option<INodeNo> {
        let is_it = |it: &Stored| {
            it.place.as_ref().is_some_and(|it| it.0 == folder && it.1.eq_ignore_ascii_case(name))
        };
        self.nodes.lock().unwrap().iter().position(is_it).map(|index| INodeNo(index as u64 + 1))
    }

    fn add(
        &self,
        folder: INodeNo,
        name: &OsStr,
        bytes: Option<Vec<u8>>,
    ) -> Result<FileAttr, Errno> {
        check(name)?;
        self.nodes.lock().unwrap().push(Stored { place: Some((folder, name.into())), bytes });
        Ok(self.attributes(self.find(folder, name).unwrap()))
    }

    fn attributes(&self, ino: INodeNo) -> FileAttr {
        let len = self.with(ino, |it| it.bytes.as_ref().map(Vec::len));
        let kind = if len.is_some() { FileType::RegularFile } else { FileType::Directory };
        let size = if ino == SLOW { 1 << 40 } else { len.unwrap_or(0) as u64 };
        let ([atime, mtime, ctime, crtime], [uid, gid, rdev, flags]) = ([UNIX_EPOCH; 4], [0; 4]);
        let (perm, nlink, blocks, blksize) = (0o777, 1, 0, 4096);
        FileAttr {
            ino,
            size,
            blocks,
            atime,
            mtime,
            ctime,
            crtime,
            kind,
            perm,
            nlink,
            uid,
            gid,
            rdev,
            blksize,
            flags,
        }
    }
}

fn check(name: &OsStr) -> Result<(), Errno> {
    let is_valid =
        name.to_str().is_some_and(|it| !it.contains([':', '?', '*']) && !it.ends_with('.'));
    if is_valid { Ok(()) } else { Err(Errno::EINVAL) }
}

#[rustfmt::skip]
impl Filesystem for Share {
    fn lookup(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match self.find(folder, name) {
            Some(number) => reply.entry(&Duration::ZERO, &self.attributes(number), Generation(0)),
            None => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, number: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&Duration::ZERO, &self.attributes(number));
    }

    fn setattr(
        &self, _: &Request, number: INodeNo, _: Option<u32>, _: Option<u32>, _: Option<u32>,
        size: Option<u64>, _: Option<TimeOrNow>, _: Option<TimeOrNow>, _: Option<SystemTime>,
        _: Option<FileHandle>, _: Option<SystemTime>, _: Option<SystemTime>, _: Option<SystemTime>,
        _: Option<BsdFileFlags>, _: bool, reply: ReplyAttr,
    ) {
        self.with(number, |it| it.bytes.as_mut().zip(size).map(|(it, len)| it.resize(len as usize, 0)));
        reply.attr(&Duration::ZERO, &self.attributes(number));
    }

    fn mkdir(&self, _: &Request, folder: INodeNo, name: &OsStr, _: u32, _: u32, _: Owner, reply: ReplyEntry) {
        match self.add(folder, name, None) {
            Ok(made) => reply.entry(&Duration::ZERO, &made, Generation(0)),
            Err(error) => reply.error(error),
        }
    }

    fn create(
        &self, _: &Request, folder: INodeNo, name: &OsStr, _: u32, _: u32, _: i32, _: bool,
        _: Owner, reply: ReplyCreate,
    ) {
        match self.add(folder, name, Some(Vec::new())) {
            Ok(made) => reply.created(&Duration::ZERO, &made, Generation(0), FileHandle(0), FopenFlags::empty()),
            Err(error) => reply.error(error),
        }
    }

    fn rename(
        &self, _: &Request, folder: INodeNo, name: &OsStr, _: INodeNo, new_name: &OsStr,
        flags: RenameFlags, _: Option<Owner>, reply: ReplyEmpty,
    ) {
        if check(new_name).is_err() || !flags.is_empty() {
            return reply.error(Errno::EINVAL);
        }
        self.find(folder, new_name).inspect(|it| self.with(*it, |it| it.place = None));
        self.with(self.find(folder, name).unwrap(), |it| it.place = Some((folder, new_name.into())));
        reply.ok();
    }

    fn unlink(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.with(self.find(folder, name).unwrap(), |it| it.place = None);
        reply.ok();
    }

    fn read(
        &self, _: &Request, number: INodeNo, _: FileHandle, offset: u64, len: u32, _: OpenFlags,
        _: Option<LockOwner>, reply: ReplyData,
    ) {
        if number == SLOW {
            std::thread::sleep(Duration::from_millis(5));
            return reply.data(&vec![1; len as usize]);
        }
        let bytes = self.with(number, |it| it.bytes.clone().unwrap());
        reply.data(&bytes[offset as usize..bytes.len().min(offset as usize + len as usize)]);
    }

    fn write(
        &self, _: &Request, number: INodeNo, _: FileHandle, offset: u64, new: &[u8], _: WriteFlags,
        _: OpenFlags, _: Option<LockOwner>, reply: ReplyWrite,
    ) {
        self.with(number, |file| {
            let bytes = file.bytes.as_mut().unwrap();
            bytes.resize(bytes.len().max(offset as usize + new.len()), 0);
            crate::common::put(bytes, offset as usize, new);
        });
        reply.written(new.len() as u32);
    }

    fn flush(&self, _: &Request, number: INodeNo, _: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        let is_written = self.with(number, |it| it.bytes.as_ref().is_some_and(|it| !it.is_empty()));
        if self.is_full && is_written { reply.error(Errno::ENOSPC) } else { reply.ok() }
    }

    fn readdir(&self, _: &Request, folder: INodeNo, _: FileHandle, offset: u64, mut reply: ReplyDirectory) {
        let nodes = self.nodes.lock().unwrap();
        _ = (1..).zip(nodes.iter()).skip(offset as usize).any(|(number, node)| match &node.place {
            Some((above, name)) if *above == folder => reply.add(INodeNo(number), number, FileType::RegularFile, name),
            _ => false,
        });
        reply.ok();
    }
}
