//! Where a hotspot, a macro or a line of the contents asks to go.

use super::document::Document;
use super::macros;
use super::paragraph::{Hotspot, Place, Target};
use crate::container::shg::{self, Action};

const LONGEST_FILE_NAME: usize = 255;

pub(super) enum Goal {
    Place(Place),
    /// A topic by its context name.
    Named(String),
    /// The topic that the file opens with.
    FirstTopic,
    /// The lines of the contents file, or else the first topic.
    Contents,
    /// The list of all that the file has.
    Finder,
    /// The keyword index.
    Search,
    /// The topic before (0) or after (1) this one in its browse sequence.
    Neighbour(usize),
    /// The topics of any of these keywords, which semicolons part, in the named tree.
    Keywords(&'static str, String),
}

pub(super) struct Jump {
    /// As [`file_key`] gives it. There is none for the file at hand.
    pub(super) file: Option<String>,
    pub(super) goal: Goal,
    pub(super) is_popup: bool,
}

/// The form in which help files are told apart: in lower case, with no folder or window.
pub(super) fn file_key(path: &str) -> Option<String> {
    let name = path.split('>').next()?.rsplit(['\\', '/', ':']).next()?.trim();
    let name = name.chars().take(LONGEST_FILE_NAME).collect::<String>().to_lowercase();
    (!name.is_empty()).then(|| if name.contains('.') { name } else { name + ".hlp" })
}

impl Goal {
    /// The topic that it names outright, if it does.
    pub(super) fn place_in(&self, document: &Document) -> Option<Place> {
        match self {
            Self::Place(place) => Some(*place),
            Self::Named(name) => Some(document.place_named(name)),
            _ => None,
        }
    }
}

impl Jump {
    pub(super) fn here(goal: Goal) -> Self {
        Self { file: None, goal, is_popup: false }
    }

    /// A context name, which `@file` and `>window` can follow in either order.
    pub(super) fn to_reference(reference: &str) -> Self {
        let context = reference.split(['>', '@']).next().unwrap_or_default().trim();
        let file = reference.split_once('@').and_then(|(_, file)| file_key(file));
        Self { file, ..Self::here(Goal::Named(context.into())) }
    }

    /// A macro can have several, of which the first that leads somewhere counts.
    pub(super) fn of_hotspot(&Hotspot { ref target, is_popup, .. }: &Hotspot) -> Vec<Self> {
        let (file, place) = match target {
            Target::Macro(command) => return macros::jumps(command),
            Target::Topic(place) => (None, *place),
            Target::InFile(file, place) => (file_key(file), *place),
        };
        vec![Self { file, goal: Goal::Place(place), is_popup }]
    }

    pub(super) fn of_area(area: &shg::Hotspot) -> Vec<Self> {
        let jump = match area.context_hash() {
            _ if area.action() == Action::Macro => return macros::jumps(area.target()),
            Some(hash) => Self::here(Goal::Place(Place::Context(hash))),
            None => Self::to_reference(area.target()),
        };
        vec![Self { is_popup: area.action() == Action::Popup, ..jump }]
    }
}
