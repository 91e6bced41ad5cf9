//! The digests of every file of a walk.

use super::batch::Batches;
use crate::{Algorithm, Digest, Entry, Error, Job, Limit, Result, Source};

/// An entry of a walk, with its digests.
#[derive(Clone, Debug)]
pub struct Hashed {
    entry: Entry,
    digests: Result<Vec<Digest>>,
}

impl Hashed {
    /// The entry.
    pub fn entry(&self) -> &Entry {
        &self.entry
    }

    /// The digests of a file, or why it could not be read. Other entries have none, and nor has a
    /// deleted file whose contents are lost.
    pub fn digests(&self) -> Result<&[Digest]> {
        self.digests.as_deref().map_err(Clone::clone)
    }
}

impl Job {
    /// Gives the entries of `walk` in their order, with the digests of each file. An outage or a
    /// cancellation is the last item.
    ///
    /// ```no_run
    /// use sondage::{Algorithm, Job};
    ///
    /// let evidence = sondage::open("laptop.E01")?;
    /// for hashed in Job::new().hash(evidence.walk(), &[Algorithm::Md5]) {
    ///     let hashed = hashed?;
    ///     for digest in hashed.digests()? {
    ///         println!("{digest}  {}", hashed.entry().path());
    ///     }
    /// }
    /// # Ok::<(), sondage::Error>(())
    /// ```
    pub fn hash<W: IntoIterator<Item = Result<Entry>>>(
        &self,
        walk: W,
        algorithms: &[Algorithm],
    ) -> impl Iterator<Item = Result<Hashed>> + use<W> {
        let algorithms = algorithms.to_vec();
        let work = move |task: &Result<Entry>, job: &Job| {
            let file = task.as_ref().map_err(Clone::clone)?;
            let data = file.data()?;
            let digests = check_holes(file, &data).and_then(|()| job.digest(&data, &algorithms));
            digests.map_err(|error| file.blame(error))
        };
        let (pass, mut has_ended) = (self.pass.clone(), false);
        let mut batches = Batches::new(self, walk.into_iter(), work);
        std::iter::from_fn(move || {
            let (entry, digests) = (!has_ended).then(|| batches.next())??;
            let hashed = pass.watch(|| match digests.unwrap_or(Ok(Vec::new())) {
                Err(error) if error.is_interruption() => Err(error),
                digests => Ok(Hashed { entry: entry?, digests }),
            });
            has_ended = hashed.as_ref().is_err_and(Error::is_interruption);
            Some(hashed)
        })
    }
}

/// One wrong bit in a size makes a hole of terabytes, which would take hours to hash.
pub(super) fn check_holes(file: &Entry, data: &Source) -> Result<()> {
    const STEP: u64 = 64 << 20;
    let input = file.evidence().input();
    let allowed = input.limits().get(Limit::HashedHoles).max(input.source().len());
    let (mut offset, mut holes) = (0, 0);
    while data.len() > allowed && offset < data.len() {
        let hole = data.hole_len(offset)?;
        (offset, holes) = (offset.saturating_add(hole.max(STEP)), holes + hole);
        if holes > allowed {
            input.limits().check(Limit::HashedHoles, holes, "the size of the file's holes")?;
        }
    }
    Ok(())
}
