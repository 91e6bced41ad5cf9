//! The passwords and keys that the caller gave, and asking for more.

use std::collections::HashSet;
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use zeroize::Zeroizing;

use crate::crypto::kdf::Secret;
use crate::name::printable;
use crate::sync::lock;
use crate::{Error, Result, interrupt};

/// A function that always gives one wrong answer must not be asked for ever.
const MOST_ATTEMPTS: u32 = 10;

/// One thing that may unlock a layer. It is wiped when it is dropped.
#[derive(Clone)]
pub(crate) enum Key {
    /// A password, or a recovery password.
    Password(Zeroizing<String>),
    /// The contents of a key file.
    File(Secret),
    /// The key of the data itself, which must be checked before it is believed.
    Volume(Secret),
}

impl Key {
    pub(crate) fn as_password(&self) -> Option<&str> {
        if let Self::Password(password) = self { Some(password) } else { None }
    }
}

/// What a password is being asked for: see [`OpenOptions::ask`](crate::OpenOptions::ask).
///
/// It prints as the path, the format and the label, with no control characters.
#[derive(Clone, Debug)]
pub struct Locked {
    path: String,
    format: &'static str,
    label: String,
    wrong_answers: u32,
}

impl Locked {
    pub(super) fn new(path: String, format: &'static str, label: &str) -> Self {
        let [path, label] = [&path, label].map(|text| printable(text).into_owned());
        Self { path, format, label, wrong_answers: 0 }
    }

    /// The path of the volume or file, or the name of the outermost file.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// How many answers have been wrong so far.
    pub fn wrong_answers(&self) -> u32 {
        self.wrong_answers
    }
}

impl fmt::Display for Locked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let comma = if self.label.is_empty() { "" } else { ", " };
        write!(f, "{} ({}{comma}{})", self.path, self.format, self.label)
    }
}

type Ask = Arc<dyn Fn(&Locked) -> Option<String> + Send + Sync>;

/// A password that is asked for when it is first needed.
struct Lazy {
    ask: Box<dyn Fn() -> Option<String> + Send + Sync>,
    answer: OnceLock<Option<Key>>,
}

/// All that the caller gave.
#[derive(Clone, Default)]
pub(crate) struct Keys {
    pub(crate) given: Vec<Key>,
    lazy: Option<Arc<Lazy>>,
    pub(crate) ask: Option<Ask>,
}

/// What came of asking, for one piece of evidence. Holding it is the turn to ask.
#[derive(Default)]
pub(crate) struct Answers {
    right: Vec<Key>,
    given_up: HashSet<(String, &'static str)>,
}

impl Keys {
    pub(crate) fn ask_once(&mut self, ask: impl Fn() -> Option<String> + Send + Sync + 'static) {
        self.lazy = Some(Arc::new(Lazy { ask: Box::new(ask), answer: OnceLock::new() }));
    }

    /// For a format that takes only one password.
    pub(super) fn last_password(&self) -> Option<&str> {
        let given = || self.given.iter().rev().find_map(Key::as_password);
        self.lazy_key().and_then(Key::as_password).or_else(given)
    }

    fn lazy_key(&self) -> Option<&Key> {
        let Lazy { ask, answer } = self.lazy.as_deref()?;
        answer.get_or_init(|| ask().map(|password| Key::Password(password.into()))).as_ref()
    }

    pub(super) fn try_given<T>(
        &self,
        format: &'static str,
        try_key: &mut dyn FnMut(&Key) -> Result<Option<T>>,
    ) -> Result<T> {
        let mut search = Search { format, try_key, failure: None, has_tried: false };
        search.among(&self.given)?.ok_or_else(|| search.refusal())
    }

    pub(super) fn unlock<T>(
        &self,
        mut locked: Locked,
        answers: &Mutex<Answers>,
        try_key: &mut dyn FnMut(&Key) -> Result<Option<T>>,
    ) -> Result<T> {
        let mut search = Search { format: locked.format, try_key, failure: None, has_tried: false };
        let lazy = std::iter::once_with(|| self.lazy_key()).flatten();
        if let Some(unlocked) = search.among(self.given.iter().chain(lazy))? {
            return Ok(unlocked);
        }
        let Some(ask) = &self.ask else { return Err(search.refusal()) };
        let (answers, name) = (&mut *lock(answers), (locked.path.clone(), locked.format));
        if let Some(unlocked) = search.among(&answers.right)? {
            return Ok(unlocked);
        }
        while !answers.given_up.contains(&name)
            && locked.wrong_answers < MOST_ATTEMPTS
            && let Some(answer) = ask(&locked).map(|password| Key::Password(password.into()))
        {
            if let Some(unlocked) = search.among([&answer])? {
                answers.right.push(answer);
                return Ok(unlocked);
            }
            locked.wrong_answers += 1;
        }
        answers.given_up.insert(name);
        Err(search.refusal())
    }
}

struct Search<'a, T> {
    format: &'static str,
    try_key: &'a mut dyn FnMut(&Key) -> Result<Option<T>>,
    /// Why a key could not be tried to the end, so that it cannot be called wrong.
    failure: Option<Error>,
    has_tried: bool,
}

impl<T> Search<'_, T> {
    fn among<'a>(&mut self, keys: impl IntoIterator<Item = &'a Key>) -> Result<Option<T>> {
        for key in keys {
            self.has_tried = true;
            match interrupt::watch(|| (self.try_key)(key)) {
                Ok(None) => {}
                Err(error) if !error.is_interruption() => _ = self.failure.get_or_insert(error),
                outcome => return outcome,
            }
        }
        Ok(None)
    }

    fn refusal(self) -> Error {
        self.failure.unwrap_or_else(|| match self.has_tried {
            true => Error::wrong_password(self.format),
            false => Error::password_needed(self.format),
        })
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}
