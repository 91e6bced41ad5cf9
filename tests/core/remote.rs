//! Storage that is slow to answer: few requests, many in flight, and the same results.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use sondage::{
    Algorithm, ByteSource, Cancel, ErrorKind, Evidence, Job, OpenOptions, Result, Source,
};

use crate::common::{Faulty, Files, Remote, assert_reads_as, noise, sample};

/// Counts what is asked of some sources.
#[derive(Default)]
struct Meter {
    requests: AtomicU64,
    bytes: AtomicU64,
    /// A request at or past this offset is answered only once another has joined it.
    pairs_from: Option<u64>,
    in_flight: Mutex<(u32, bool)>,
    has_company: Condvar,
}

struct Metered(Source, Arc<Meter>);

impl ByteSource for Metered {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let meter = &self.1;
        meter.requests.fetch_add(1, Relaxed);
        meter.bytes.fetch_add(buffer.len() as u64, Relaxed);
        if meter.pairs_from.is_some_and(|from| offset >= from) {
            let mut state = meter.in_flight.lock().unwrap();
            *state = (state.0 + 1, state.1 || state.0 > 0);
            meter.has_company.notify_all();
            let patience = Duration::from_secs(5);
            meter.has_company.wait_timeout_while(state, patience, |it| !it.1).unwrap().0.0 -= 1;
        }
        self.0.read_exact_at(buffer, offset)
    }
}

fn metered(bytes: Vec<u8>, meter: &Arc<Meter>) -> Source {
    Source::new(Metered(Source::from_bytes(bytes), meter.clone()))
}

fn open_remote(source: Source) -> Evidence {
    OpenOptions::new().remote(true).open_source(source).unwrap()
}

fn digests(evidence: &Evidence) -> Vec<String> {
    let hashed = Job::new().hash(evidence.walk().deleted(true).nested(true), &[Algorithm::Md5]);
    hashed
        .map(|it| {
            format!("{:?}", it.map(|it| (it.entry().clone(), it.digests().map(<[_]>::to_vec))))
        })
        .collect()
}

#[test]
fn every_read_and_every_walk_gives_what_it_does_locally() {
    let bytes = noise(1, (3 << 20) + 77);
    assert_reads_as(&open_remote(Source::from_bytes(bytes.clone())).media().unwrap(), &bytes);
    for name in ["sample.E01", "ext/deleted.img", "windows_fs/ntfs.img", "windows_fs/fat32.img"] {
        let image = Source::from_bytes(sample(name));
        for image in [image.slice(0, image.len() / 2), image] {
            let local = OpenOptions::new().open_source(image.clone()).unwrap();
            assert_eq!(digests(&open_remote(image)), digests(&local), "{name}");
        }
    }
}

#[test]
fn one_reader_that_goes_on_has_large_requests_in_flight_and_fetches_each_byte_once() {
    let bytes = noise(2, 1 << 20).repeat(40);
    let meter = Arc::new(Meter { pairs_from: Some(20 << 20), ..Meter::default() });
    let evidence = OpenOptions::new()
        .remote(true)
        .input_with(Files([("disk".into(), metered(bytes.clone(), &meter))].into()), "disk");
    let (disk, mut buffer) = (evidence.unwrap().source().clone(), [0; 4096]);
    for (expected, number) in bytes.chunks(4096).zip(0..) {
        disk.read_exact_at(&mut buffer, number * 4096).unwrap();
        assert!(buffer == expected);
    }
    assert!(meter.in_flight.lock().unwrap().1);
    assert_eq!(meter.bytes.load(Relaxed), 40 << 20);
    assert!(meter.requests.load(Relaxed) < 80, "{:?}", meter.requests);
}

#[test]
fn scattered_reads_fetch_nothing_ahead() {
    let meter = Arc::default();
    let disk = open_remote(metered(vec![1; 64 << 20], &meter)).media().unwrap();
    let before = meter.bytes.load(Relaxed);
    (8..58).for_each(|number| disk.read_exact_at(&mut [0; 100], number << 20).unwrap());
    assert!(meter.bytes.load(Relaxed) - before <= 50 * (64 << 10));
}

#[test]
fn segments_are_opened_side_by_side_with_the_same_findings() {
    let damaged =
        crate::ewf::set().edited("set.E02", |it| it[20] ^= 1).edited("set.E04", |it| it[20] ^= 1);
    for set in [crate::ewf::set(), damaged, crate::ewf::set().without("set.E03")] {
        let (meter, mut files) =
            (Arc::new(Meter { pairs_from: Some(0), ..Meter::default() }), set.clone());
        for (name, source) in files.0.iter_mut().skip(1) {
            *source = metered(set.bytes(name.to_str().unwrap()), &meter);
        }
        // Before a gap, only one further segment is known.
        meter.in_flight.lock().unwrap().1 = files.0.len() < 4;
        let remote = OpenOptions::new().remote(true).open_with(files, "set.E01").unwrap();
        assert!(meter.in_flight.lock().unwrap().1);
        assert_eq!(remote.describe(), set.evidence("set.E01").unwrap().describe());
    }
}

#[test]
fn a_bad_sector_spoils_no_more_than_itself() {
    let (bytes, bad) = (noise(3, 4 << 20), 2_000_384..2_000_896);
    let disk = open_remote(Source::new(Faulty(Source::from_bytes(bytes), bad.clone()))).media();
    let damage = Job::new().salvage(true).copy(&disk.unwrap(), std::io::sink()).unwrap();
    assert_eq!(damage.iter().map(|it| it.range()).collect::<Vec<_>>(), [bad]);
}

#[test]
fn an_outage_is_not_kept() {
    let bytes = noise(4, 1 << 20).repeat(16);
    for reads in [0, 3, 12] {
        let storage = Remote::new(Source::from_bytes(bytes.clone()));
        let disk = open_remote(storage.source()).media().unwrap();
        storage.goes_away_after(reads);
        assert!(Job::new().salvage(true).copy(&disk, std::io::sink()).unwrap_err().is_outage());
        storage.comes_back();
        // A request that was under way may still fail.
        let again = (0..3).find_map(|_| disk.read_to_vec().ok());
        assert!(again.unwrap() == bytes);
    }
}

#[test]
fn a_signal_stops_what_runs_in_its_scope_and_nothing_later() {
    let (cancel, image) = (Cancel::new(), Source::from_bytes(sample("sample.E01")));
    let evidence = cancel.scope(|| Ok(open_remote(image))).unwrap();
    cancel.cancel();
    let stopped = cancel.scope(|| Ok(evidence.describe()));
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(evidence.entry("/p1/etc/hosts").unwrap().read().unwrap(), b"127.0.0.1 localhost\n");
}
