//! What is odd about evidence that can still be read.

use std::fmt::{self, Display};
use std::sync::{Arc, Mutex};

use crate::interrupt;
use crate::name::printable;
use crate::sync::lock;
use crate::{Properties, Value};

/// A damaged image can repeat one fault without end.
const MOST_FINDINGS: usize = 1000;

/// Something odd but readable: a backup header used, a log replayed, an image that ends early.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    format: &'static str,
    message: String,
    is_damage: bool,
    path: Option<String>,
}

impl Finding {
    /// A fact that an examiner should know, though nothing is broken.
    pub fn note(format: &'static str, message: impl Display) -> Self {
        let message = printable(&message.to_string()).into_owned();
        Self { format, message, is_damage: false, path: None }
    }

    /// A fault in the structure, which makes verification fail.
    pub fn damage(format: &'static str, message: impl Display) -> Self {
        Self { is_damage: true, ..Self::note(format, message) }
    }

    /// The format that made the finding.
    pub fn format(&self) -> &'static str {
        self.format
    }

    /// What was found, in plain words and with no control characters.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Whether this is a fault rather than a note.
    pub fn is_damage(&self) -> bool {
        self.is_damage
    }

    /// The volume or file in which it was found, unless that is the outermost one.
    pub fn path(&self) -> Option<&str> {
        self.path.as_deref()
    }

    pub(crate) fn inside(mut self, path: &str) -> Self {
        if self.path.is_none() && !path.is_empty() {
            self.path = Some(path.to_owned());
        }
        self
    }
}

impl From<&Finding> for Value {
    fn from(finding: &Finding) -> Self {
        Properties::new()
            .with("format", finding.format)
            .with_some("path", finding.path())
            .with("message", finding.message())
            .with("damage", finding.is_damage)
            .into()
    }
}

impl Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = &self.path {
            write!(f, "{path}: ")?;
        }
        write!(f, "{}: {}", self.format, self.message)
    }
}

/// The findings of one layer. Clones share them, so that a later read can add one.
#[derive(Clone, Debug)]
pub(crate) struct Findings {
    format: &'static str,
    list: Arc<Mutex<Vec<Finding>>>,
}

impl Findings {
    pub(crate) fn new(format: &'static str) -> Self {
        Self { format, list: Arc::default() }
    }

    pub(crate) fn note(&self, message: impl Display) {
        self.add(Finding::note(self.format, message));
    }

    pub(crate) fn damage(&self, message: impl Display) {
        self.add(Finding::damage(self.format, message));
    }

    pub(crate) fn add(&self, finding: Finding) {
        let mut list = lock(&self.list);
        // Notes are counted apart, so that they neither crowd out a fault nor add up to one.
        let alike = list.iter().filter(|it| it.is_damage == finding.is_damage).count();
        if alike > MOST_FINDINGS || list.contains(&finding) || interrupt::is_pending() {
            return;
        }
        let last = || Finding::note(self.format, "further findings are left out");
        list.push(match alike == MOST_FINDINGS {
            true => Finding { is_damage: finding.is_damage, ..last() },
            false => finding,
        });
    }

    /// The outcome of `work` with its findings, which count only once they are [joined](Self::join).
    pub(crate) fn apart<T>(&self, work: impl FnOnce(&Self) -> T) -> (T, Vec<Finding>) {
        let own = Self::new(self.format);
        (work(&own), own.to_vec())
    }

    pub(crate) fn join<T>(&self, (outcome, findings): (T, Vec<Finding>)) -> T {
        findings.into_iter().for_each(|finding| self.add(finding));
        outcome
    }

    pub(crate) fn to_vec(&self) -> Vec<Finding> {
        lock(&self.list).clone()
    }
}
