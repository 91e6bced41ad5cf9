//! Sources, readers, the host's resolver and nested paths.

use std::io::{Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use sondage::{ErrorKind, HostResolver, Limit, OpenOptions, Resolver, Source};

use crate::common::{Faulty, assert_reads_as, noise, open_bytes, sample};
use crate::ewf::set;

#[test]
fn slices_and_concatenations_read_as_their_bytes() {
    let bytes = noise(1, 300_000);
    let whole = Source::from_reader(Cursor::new(bytes.clone())).unwrap();
    let parts = [
        whole.slice(0, 7),
        whole.slice(7, 0),
        whole.slice(7, 200_000),
        whole.slice(200_007, 99_993),
    ];
    assert_reads_as(&Source::concat(parts).unwrap(), &bytes);
    assert!(whole.slice(u64::MAX - 1, 10).read_to_vec().is_err());
}

#[test]
fn a_reader_gives_all_that_lies_before_damage_and_can_seek_past_it() {
    let bytes = noise(2, 200_000);
    let mut reader =
        Source::new(Faulty(Source::from_bytes(bytes.clone()), 70_001..70_100)).reader();
    let mut read = Vec::new();
    assert!(reader.read_to_end(&mut read).is_err());
    assert!(read == bytes[..70_001]);
    reader.seek(SeekFrom::End(-129_900)).unwrap();
    read.clear();
    reader.read_to_end(&mut read).unwrap();
    assert!(read == bytes[70_100..]);
    assert!(reader.seek(SeekFrom::Current(-200_001)).is_err());
}

#[test]
fn many_threads_share_one_image_through_a_tiny_cache() {
    let disk = sample("ewf/large.raw");
    let media = OpenOptions::new()
        .cache_size(2 << 20)
        .open_with(set(), "set.E01")
        .unwrap()
        .media()
        .unwrap();
    std::thread::scope(|scope| {
        for thread in 0..8 {
            let (media, disk) = (&media, &disk);
            scope.spawn(move || {
                assert_reads_as(
                    &media.slice(thread * 999, 3_000_000),
                    &disk[thread as usize * 999..][..3_000_000],
                )
            });
        }
    });
}

#[test]
fn the_host_resolver_keeps_to_the_allowed_folders() {
    let root = tempfile::tempdir().unwrap();
    let (inside, outside) = (root.path().join("case"), root.path().join("private"));
    for folder in [&inside, &outside] {
        std::fs::create_dir_all(folder.join("below")).unwrap();
        std::fs::write(folder.join("below/file"), "text").unwrap();
    }
    let resolver = HostResolver::new(&inside).unwrap();
    let kind =
        |resolver: &HostResolver, path: &Path| resolver.open(path).err().map(|error| error.kind());
    assert_eq!(kind(&resolver, Path::new("below/file")), None);
    assert_eq!(kind(&resolver, Path::new("absent")), Some(ErrorKind::MissingFile));
    #[cfg_attr(not(unix), expect(unused_mut))]
    let mut refused = vec![outside.join("below/file"), "../private/below/file".into()];
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink(&outside, inside.join("link")).unwrap();
        refused.push("link/below/file".into());
    }
    assert!(refused.iter().all(|path| kind(&resolver, path) == Some(ErrorKind::Refused)));
    assert_eq!(kind(&resolver, Path::new("below")), Some(ErrorKind::Refused));
    let resolver = resolver.allow(&outside).unwrap();
    assert!(refused.iter().all(|path| kind(&resolver, path).is_none()));
}

#[test]
fn segments_are_found_in_a_search_folder() {
    let (here, there) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    set().without("set.E03").write_to(here.path());
    std::fs::write(there.path().join("set.E03"), set().bytes("set.E03")).unwrap();
    let evidence =
        OpenOptions::new().search_dir(there.path()).open(here.path().join("set.E01")).unwrap();
    assert_reads_as(&evidence.media().unwrap(), &sample("ewf/large.raw"));

    let beside_own_storage =
        OpenOptions::new().search_dir(there.path()).open_with(set().without("set.E03"), "set.E01");
    assert_reads_as(&beside_own_storage.unwrap().media().unwrap(), &sample("ewf/large.raw"));
}

#[test]
fn a_path_goes_on_into_images_whose_segments_lie_in_the_same_file_system() {
    let bytes = Source::from_bytes(sample("ext/nested.img"));
    let evidence = OpenOptions::new().open_source(bytes.clone()).unwrap();
    assert!(
        evidence.data("/images/sample.E01").unwrap().read_to_vec().unwrap() == sample("sample.E01")
    );
    assert_eq!(evidence.data("/images/sample.E01/").unwrap().len(), 12 << 20);
    let hosts = "/images/sample.E01/p1/etc/hosts";
    assert_eq!(evidence.entry(hosts).unwrap().read().unwrap(), b"127.0.0.1 localhost\n");
    assert!(evidence.walk().nested(true).any(|entry| entry.unwrap().path() == hosts));
    assert!(evidence.walk().all(|entry| entry.unwrap().path() != hosts));
    assert_reads_as(&evidence.data("/images/set.E01/").unwrap(), &sample("ewf/large.raw"));

    let shallow = OpenOptions::new().limit(Limit::Nesting, 2).open_source(bytes).unwrap();
    assert_eq!(shallow.entry(hosts).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn a_snapshot_that_no_layer_has_is_an_error() {
    let evidence =
        OpenOptions::new().snapshot("monday").open(crate::common::testdata("sample.E01")).unwrap();
    assert_eq!(evidence.media().unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(evidence.entry("/p1/etc").unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn a_nested_walk_lists_a_set_under_its_first_segment_only() {
    let set = crate::ewf_builder::segments(&sample("volumes/gpt-512.img")[..20 << 10], 10);
    let mut volume = sample("ext/nested.img");
    let holder = open_bytes(volume.clone()).unwrap();
    for number in [1, 2] {
        let file = holder.entry(&format!("/images/set.E0{number}")).unwrap();
        let start = file.extents().unwrap()[0].start as usize;
        crate::common::put(&mut volume, start, set.bytes(&format!("x.E0{number}")));
    }
    let walk = crate::common::open_bytes(volume).unwrap().walk().nested(true);
    let paths = walk.flatten().map(|entry| entry.path().to_owned());
    let found: Vec<_> = paths.filter(|it| it.contains("/set.E0") && it.ends_with("/p3")).collect();
    assert_eq!(found, ["/images/set.E01/p3"]);
}

#[test]
fn a_reader_that_is_decoded_ahead_of_stops_at_damage_and_reads_on_after_it() {
    let image = sample("sample.E01");
    let disk = crate::common::open_bytes(image).unwrap().media().unwrap();
    let (expected, bad) = (disk.read_to_vec().unwrap(), (5 << 20) + 700..(5 << 20) + 900);

    /// The disk with a fault, and with its blocks still told.
    struct Spoiled(Source, Faulty);

    impl sondage::ByteSource for Spoiled {
        fn len(&self) -> u64 {
            self.0.len()
        }

        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
            self.1.read_exact_at(buffer, offset)
        }

        fn block_boundary(&self, offset: u64) -> u64 {
            self.0.block_boundary(offset)
        }
    }

    let spoiled = Spoiled(disk.clone(), Faulty(disk, bad.clone()));
    let (mut reader, mut read) = (Source::new(spoiled).reader(), Vec::new());
    assert!(reader.read_to_end(&mut read).is_err());
    assert!(read == expected[..bad.start as usize]);
    read.clear();
    reader.seek(SeekFrom::Start(bad.end)).and_then(|_| reader.read_to_end(&mut read)).unwrap();
    assert!(read == expected[bad.end as usize..]);
}
