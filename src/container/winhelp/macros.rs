//! Reads macros for where they lead. None is ever run.

use super::index::{MAIN_KEYWORDS, RELATED_KEYWORDS};
use super::jump::{Goal, Jump, file_key};
use super::paragraph::Place;

/// Of conditions within conditions.
const DEEPEST: usize = 8;
const MOST_JUMPS: usize = 16;

/// The jumps and pop-ups in a list of macros, whatever conditions they stand under.
pub(super) fn jumps(list: &str) -> Vec<Jump> {
    let mut jumps = Vec::new();
    add_jumps(list, 0, &mut jumps);
    jumps
}

fn add_jumps(list: &str, depth: usize, jumps: &mut Vec<Jump>) {
    for call in parts(list, &[';', ':']) {
        let (name, rest) = call.split_once('(').unwrap_or((call, ""));
        let (name, rest) =
            (name.trim().to_ascii_lowercase(), rest.strip_suffix(')').unwrap_or(rest));
        if jumps.len() >= MOST_JUMPS {
            return;
        } else if !matches!(&name[..], "ifthen" | "if" | "ifthenelse" | "ie") {
            let arguments: Vec<_> = parts(rest, &[',']).take(4).collect();
            jumps.extend(of_call(&name, &arguments).into_iter().flatten());
        } else if depth < DEEPEST {
            for branch in parts(rest, &[',']).skip(1) {
                add_jumps(unquoted(branch), depth + 1, jumps);
            }
        }
    }
}

/// A jump, and where to go if it finds nothing.
fn of_call(name: &str, arguments: &[&str]) -> [Option<Jump>; 2] {
    let (first, last) = (arguments.first().copied(), arguments.last().copied());
    let (first, last) = (first.unwrap_or_default(), last.unwrap_or_default());
    // The variable stands for the file at hand. Backslashes in a path were often left single.
    let file = || file_key(unquoted(first)).filter(|_| !first.eq_ignore_ascii_case("qchPath"));
    let in_file = |goal: Option<Goal>| {
        let (file, is_popup) = (file().filter(|_| arguments.len() > 1), name.starts_with('p'));
        goal.map(|goal| Jump { file, goal, is_popup })
    };
    let related = |tree| {
        let otherwise = arguments.get(2).map(|it| text(it)).filter(|it| !it.is_empty());
        [
            Some(Jump::here(Goal::Keywords(tree, text(first)))),
            otherwise.map(|it| Jump::to_reference(&it)),
        ]
    };
    let jump = match name {
        "jumpid" | "ji" | "popupid" | "pi" | "updatewindow" | "uw" => {
            in_file(Some(Goal::Named(text(last))))
        }
        "jumpcontext" | "jc" | "popupcontext" | "pc" => {
            in_file(number(last).map(Place::MapId).map(Goal::Place))
        }
        "jumphash" | "jh" | "popuphash" | "ph" => {
            in_file(number(last).map(Place::Context).map(Goal::Place))
        }
        "jumpkeyword" | "jk" => in_file(Some(Goal::Keywords(MAIN_KEYWORDS, text(last)))),
        "jumpcontents" => Some(Jump { file: file(), ..Jump::here(Goal::FirstTopic) }),
        "alink" | "al" => return related(RELATED_KEYWORDS),
        "klink" | "kl" => return related(MAIN_KEYWORDS),
        "contents" => Some(Jump::here(Goal::Contents)),
        "finder" | "fd" => Some(Jump::here(Goal::Finder)),
        "search" => Some(Jump::here(Goal::Search)),
        "prev" => Some(Jump::here(Goal::Neighbour(0))),
        "next" => Some(Jump::here(Goal::Neighbour(1))),
        _ => None,
    };
    [jump, None]
}

/// Splits at the separators that are outside of all strings and brackets.
fn parts<'a>(list: &'a str, separators: &[char]) -> impl Iterator<Item = &'a str> {
    // Strings between ` and ' nest, and those between double quotes do not.
    let (mut brackets, mut quotes, mut is_in_double, mut is_escaped) =
        (0usize, 0usize, false, false);
    let is_separator = move |character: char| {
        match character {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = true,
            '"' if quotes == 0 => is_in_double = !is_in_double,
            _ if is_in_double => {}
            '`' => quotes += 1,
            '\'' => quotes = quotes.saturating_sub(1),
            _ if quotes > 0 => {}
            '(' => brackets += 1,
            ')' => brackets = brackets.saturating_sub(1),
            _ => return brackets == 0 && separators.contains(&character),
        }
        false
    };
    list.split(is_separator).map(str::trim)
}

/// HCW lets a string go without quotes.
fn unquoted(argument: &str) -> &str {
    let between = |open, close| argument.strip_prefix(open)?.strip_suffix(close);
    between('"', '"').or_else(|| between('`', '\'')).unwrap_or(argument)
}

fn text(argument: &str) -> String {
    let mut characters = unquoted(argument).trim().chars();
    let next =
        || characters.next().and_then(|it| if it == '\\' { characters.next() } else { Some(it) });
    std::iter::from_fn(next).collect()
}

/// Hashes are written with a sign as often as without.
fn number(argument: &str) -> Option<u32> {
    let digits = unquoted(argument).trim();
    match digits.strip_prefix("0x").or(digits.strip_prefix("0X")) {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None => digits.parse().ok().or_else(|| digits.parse().ok().map(i32::cast_unsigned)),
    }
}
