//! Jobs that are cancelled, and storage that goes away.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};

use sondage::{Algorithm, ByteSource, Cancel, Error, ErrorKind, Evidence, Job, OpenOptions};
use sondage::{Result, Source};

use crate::common::{Files, Remote, open_bytes, put, sample};

type Work = fn(&Job, &Evidence) -> Result<()>;

const JOBS: [(&str, Work); 6] = [
    ("copy", |job, it| job.copy(&it.media()?, io::sink()).map(|damage| assert!(damage.is_empty()))),
    ("export", |job, it| {
        let folder = tempfile::tempdir().unwrap();
        let outcome = job.export(&it.media()?, folder.path().join("disk"));
        assert_eq!(folder.path().join("disk").exists(), outcome.is_ok());
        outcome.map(|damage| assert!(damage.is_empty()))
    }),
    ("verify", |job, it| job.verify(it, &[]).map(|outcome| assert!(outcome.passed()))),
    ("verify a tree", |job, it| job.verify(&it.enter("/p1")?, &[]).map(|it| assert!(it.passed()))),
    ("hash", |job, it| {
        let mut items: Vec<_> = job.hash(it.walk().nested(true), &[Algorithm::Md5]).collect();
        let last = items.pop().unwrap();
        assert!(items.iter().all(|item| item.as_ref().is_ok_and(|it| it.digests().is_ok())));
        last.map(drop)
    }),
    ("extract", |job, it| {
        let folder = tempfile::tempdir().unwrap();
        job.extract(it.walk(), folder.path(), |it| assert!(it.error().is_none(), "{it}")).map(drop)
    }),
];

#[test]
fn an_outage_ends_every_job_and_leaves_no_trace() {
    for (name, work) in JOBS {
        let mut outages = 0;
        for (reads, threads) in (0..12).zip([1, 4].into_iter().cycle()) {
            let remote = Remote::new(Source::from_bytes(sample("sample.E01")));
            let evidence = OpenOptions::new().open_source(remote.source()).unwrap();
            let job = Job::new().salvage(true).threads(threads);
            remote.goes_away_after(reads);
            if let Err(error) = work(&job, &evidence) {
                assert!(error.is_outage(), "{name}: {error}");
                assert!(remote.failed_reads() <= 2 * threads as u64, "{name} tried on and on");
                outages += 1;
            }
            remote.comes_back();
            work(&job, &evidence).unwrap();
            assert_eq!(evidence.findings(), [], "{name}");
        }
        assert!(outages > 0, "{name}");
    }
}

#[test]
fn only_the_loss_of_the_whole_storage_is_an_outage() {
    use io::ErrorKind::{ConnectionReset, Other, StaleNetworkFileHandle, TimedOut};
    let is_outage = |kind| Error::from(io::Error::from(kind)).is_outage();
    assert!([TimedOut, ConnectionReset, StaleNetworkFileHandle].into_iter().all(is_outage));
    assert!(Error::unavailable("the bucket is offline").is_outage());
    assert!(!is_outage(Other) && !Error::from(io::Error::from_raw_os_error(5)).is_outage());
}

#[test]
fn a_source_of_the_callers_may_retry_one_of_ours() {
    struct Retrying(Remote);

    impl ByteSource for Retrying {
        fn len(&self) -> u64 {
            self.0.source().len()
        }

        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
            self.0.goes_away_after(0);
            assert!(self.0.source().read_exact_at(buffer, offset).is_err());
            self.0.comes_back();
            self.0.source().read_exact_at(buffer, offset)
        }
    }

    let source = Source::new(Retrying(Remote::new(Source::from_bytes(sample("sample.E01")))));
    let evidence = OpenOptions::new().open_source(source).unwrap();
    assert!(Job::new().threads(1).verify(&evidence, &[]).unwrap().passed());
}

#[test]
fn every_job_can_be_cancelled_while_it_runs() {
    let evidence = open_bytes(sample("sample.E01")).unwrap();
    for (name, work) in JOBS {
        let (cancel, job) = (Cancel::new(), Job::new().salvage(true).threads(1));
        let on_progress = job.clone().cancel_on(&cancel).progress(move |_| cancel.cancel());
        assert_eq!(
            work(&on_progress, &evidence).unwrap_err().kind(),
            ErrorKind::Cancelled,
            "{name}"
        );
        work(&job, &evidence).unwrap();
    }
}

#[test]
fn a_walk_ends_with_its_cancellation() {
    let (evidence, cancel) = (open_bytes(sample("sample.E01")).unwrap(), Cancel::new());
    let mut walk = evidence.walk().cancel_on(&cancel);
    walk.next().unwrap().unwrap();
    cancel.cancel();
    assert_eq!(walk.next().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(walk.next().is_none());
}

#[test]
fn another_thread_stops_the_hashing_of_an_endless_hole() {
    struct Hole(mpsc::Sender<()>);

    impl ByteSource for Hole {
        fn len(&self) -> u64 {
            1 << 60
        }

        fn read_exact_at(&self, _: &mut [u8], _: u64) -> Result<()> {
            unreachable!("a hole is not read")
        }

        fn hole_len(&self, offset: u64) -> Result<u64> {
            _ = self.0.send(());
            Ok(self.len() - offset)
        }
    }

    let (cancel, (begin, has_begun)) = (Cancel::new(), mpsc::channel());
    let job = Job::new().threads(3).cancel_on(&cancel);
    let work = std::thread::spawn(move || job.digest(&Source::new(Hole(begin)), &[Algorithm::Md5]));
    has_begun.recv().unwrap();
    cancel.cancel();
    assert_eq!(work.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn a_key_derivation_can_be_cancelled() {
    const ROUNDS_OF_FIRST_SLOT: usize = 212;
    let mut image = sample("virtual_disks/luks-xts.qcow2");
    let header = image.windows(6).position(|it| it == b"LUKS\xba\xbe").unwrap();
    put(&mut image, header + ROUNDS_OF_FIRST_SLOT, 4_000_000_000u32.to_be_bytes());
    let (cancel, (ask, has_asked)) = (Cancel::new(), mpsc::channel());
    let options = OpenOptions::new().limit(sondage::Limit::KeyRounds, u64::MAX).cancel_on(&cancel);
    let options = options.password_from(move || ask.send(()).ok().map(|()| "spade".into()));
    let files = Files::samples("virtual_disks", &["original.raw"]).with("locked", image);
    let work = std::thread::spawn(move || options.open_with(files, "locked"));
    has_asked.recv().unwrap();
    std::thread::sleep(std::time::Duration::from_millis(50));
    cancel.cancel();
    assert_eq!(work.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn the_total_is_what_the_progress_comes_to() {
    let evidence = open_bytes(sample("sample.E01")).unwrap();
    for (name, work) in JOBS {
        let [total, done] = [(); 2].map(|()| Arc::new(AtomicU64::new(0)));
        let adder = |sum: Arc<AtomicU64>| move |bytes| _ = sum.fetch_add(bytes, Relaxed);
        work(&Job::new().total(adder(total.clone())).progress(adder(done.clone())), &evidence)
            .unwrap();
        let is_known = matches!(name, "copy" | "export" | "verify");
        assert_eq!(total.load(Relaxed), if is_known { done.load(Relaxed) } else { 0 }, "{name}");
    }
}
