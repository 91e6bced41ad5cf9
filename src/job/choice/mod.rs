//! Choosing the entries of a walk by path, time, size and digest.

mod by_digest;
mod by_metadata;
mod glob;
mod hash_list;

use std::io::Read;
use std::ops::RangeInclusive;
use std::sync::Arc;

use self::by_digest::ByDigest;
use self::by_metadata::ByMetadata;
use self::glob::Glob;
use self::hash_list::HashList;
use crate::text::lines::for_each_line;
use crate::{Error, Job, Result, Timestamp, Walk};

/// Which entries are wanted. An entry must meet every condition; [`Job::choose`] applies them.
///
/// ```
/// use sondage::{Choice, Job};
///
/// let evidence = sondage::open("testdata/sample.E01")?;
/// let choice = Choice::new().include("HOSTS")?.max_size(1 << 20);
/// assert_eq!(Job::new().choose(evidence.walk(), &choice).count(), 1);
/// # Ok::<(), sondage::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Choice {
    included: Vec<Glob>,
    excluded: Vec<Glob>,
    after: Option<Timestamp>,
    before: Option<Timestamp>,
    sizes: Option<RangeInclusive<u64>>,
    skipped: Vec<Arc<HashList>>,
    only: Vec<Arc<HashList>>,
}

impl Choice {
    /// One that takes everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes only what this or another included glob matches, and all that lies inside that.
    ///
    /// Case is ignored. `*`, `?` and `[...]` stay within a name, and `**` is any number of folders.
    /// With no slash, a glob matches a name at any depth. With a slash at its start, it matches a
    /// whole path; with one further on, a path from the start of the walk or the root of a volume.
    pub fn include(mut self, glob: &str) -> Result<Self> {
        self.included.push(Glob::new(glob)?);
        Ok(self)
    }

    /// Leaves out what `glob` matches, and all that lies inside that, even if it is included.
    pub fn exclude(mut self, glob: &str) -> Result<Self> {
        self.excluded.push(Glob::new(glob)?);
        Ok(self)
    }

    /// Includes each line of a text in UTF-8 or UTF-16. One that begins with `#` is a comment.
    pub fn include_from(mut self, list: impl Read) -> Result<Self> {
        let earlier = self.included.len();
        read_globs(list, &mut self.included)?;
        if self.included.len() == earlier { Err(takes_nothing()) } else { Ok(self) }
    }

    /// Excludes each line of such a text.
    pub fn exclude_from(mut self, list: impl Read) -> Result<Self> {
        read_globs(list, &mut self.excluded).map(|()| self)
    }

    /// Takes only what was modified at or after `time`. A time of unknown zone counts as UTC.
    #[must_use]
    pub fn after(self, time: Timestamp) -> Self {
        Self { after: Some(time), ..self }
    }

    /// Takes only what was modified before `time`.
    #[must_use]
    pub fn before(self, time: Timestamp) -> Self {
        Self { before: Some(time), ..self }
    }

    /// Takes only files of at least so many bytes.
    #[must_use]
    pub fn min_size(self, bytes: u64) -> Self {
        Self { sizes: Some(bytes..=self.sizes.as_ref().map_or(u64::MAX, |it| *it.end())), ..self }
    }

    /// Takes only files of at most so many bytes.
    #[must_use]
    pub fn max_size(self, bytes: u64) -> Self {
        Self { sizes: Some(self.sizes.as_ref().map_or(0, |it| *it.start())..=bytes), ..self }
    }

    /// Leaves out the files whose MD5, SHA-1 or SHA-256 is in `list`.
    ///
    /// That is a text in UTF-8 or UTF-16: one digest a line, what `md5sum` and its kin print, or a
    /// table with a header. A line that holds no digest is an error.
    pub fn skip_hashes(mut self, list: impl Read) -> Result<Self> {
        self.skipped.push(Arc::new(HashList::read(list)?));
        Ok(self)
    }

    /// Takes only the files whose digest is in this or another such list.
    pub fn only_hashes(mut self, list: impl Read) -> Result<Self> {
        let list = Some(HashList::read(list)?).filter(|list| !list.is_empty());
        self.only.push(Arc::new(list.ok_or_else(takes_nothing)?));
        Ok(self)
    }
}

/// A failed export leaves such a list, and its result would pass for "nothing was found".
fn takes_nothing() -> Error {
    Error::invalid_input("the list is empty, and would choose nothing")
}

fn read_globs(list: impl Read, globs: &mut Vec<Glob>) -> Result<()> {
    for_each_line(list, |line| {
        globs.extend((!line.starts_with('#')).then(|| Glob::new(line.trim())).transpose()?);
        Ok(())
    })
}

impl Job {
    /// The walk with only the chosen entries. Folders in which nothing can match are not read, and
    /// files are hashed on this job's threads.
    ///
    /// Errors stay in. A file that cannot be hashed is chosen, and the error follows it. An
    /// extraction also makes the folders that lead to what is chosen.
    pub fn choose(&self, walk: Walk, choice: &Choice) -> Walk {
        let walk = ByMetadata::of(choice).into_iter().fold(walk, Walk::sifted);
        ByDigest::of(choice, self).into_iter().fold(walk, Walk::sifted)
    }
}
