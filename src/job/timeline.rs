//! Lines of a Sleuth Kit 3 bodyfile, which `mactime` turns into a timeline.

use std::borrow::Cow;
use std::fmt::{self, Display};

use crate::Entry;
use crate::fs::{Node, NodeKind, StreamKind};
use crate::{Result, Times, Timestamp};

/// `mactime` splits at bars and decodes `%NN`. The others could pass for a remark after the path.
const ESCAPES: [(&str, &str); 5] = [
    ("|", r"\x7c"),
    ("%", r"\x25"),
    (" (deleted", r" \x28deleted"),
    (" ($", r" \x28$"),
    (" -> ", r" -\x3e "),
];

impl Entry {
    /// Appends the entry's lines of a bodyfile: one for its times, one for each named stream, and
    /// one for the times that NTFS keeps with the name.
    ///
    /// Times keep their fractions. One of unknown zone is written as if it were UTC. If a stream or
    /// a link's target cannot be read, the other lines are still appended.
    pub fn append_bodyfile(&self, out: &mut String) -> Result<()> {
        let (node, path) = (self.node(), escaped(self.path()));
        if node.kind() == NodeKind::Volume {
            return Ok(());
        }
        let target = self.target_if_link();
        let arrow = target.iter().flatten().map(|it| format!(" -> {}", escaped(&it.to_string())));
        append_line(
            out,
            format_args!("{path}{}", arrow.collect::<String>()),
            node,
            node.len(),
            node.times(),
        );
        if let Some(times) = node.name_times() {
            append_line(out, format_args!("{path} ($FILE_NAME)"), node, node.len(), times);
        }
        let (streams, failure) = self.listed_streams();
        for stream in streams.iter().filter(|stream| stream.kind() == StreamKind::Named) {
            let name = escaped(stream.name().as_str());
            append_line(out, format_args!("{path}:{name}"), node, stream.len(), node.times());
        }
        target.err().or(failure).map_or(Ok(()), Err)
    }
}

/// The escapes are those of paths, so the result still opens the entry.
fn escaped(text: &str) -> Cow<'_, str> {
    let mut text = Cow::Borrowed(text);
    if text.contains(['|', '%', '(', '>']) {
        ESCAPES.iter().for_each(|(plain, escape)| text = text.replace(plain, escape).into());
    }
    text
}

fn append_line(out: &mut String, name: fmt::Arguments<'_>, node: &Node, len: u64, times: Times) {
    let kind = match node.kind() {
        NodeKind::File => 'r',
        kind => kind.letter(),
    };
    let (remark, kind_of_name) =
        if node.deletion().is_some() { (" (deleted)", '-') } else { ("", kind) };
    let (id, mode) = (node.id(), node.permissions());
    let (uid, gid) = (node.uid().unwrap_or(0), node.gid().unwrap_or(0));
    let [a, m, c, b] = [times.accessed, times.modified, times.changed, times.created].map(Seconds);
    let line = format_args!(
        "0|{name}{remark}|{id}|{kind_of_name}/{kind}{mode}|{uid}|{gid}|{len}|{a}|{m}|{c}|{b}\n"
    );
    _ = fmt::Write::write_fmt(out, line);
}

/// Seconds since 1970 with their fraction, or 0 for no time.
struct Seconds(Option<Timestamp>);

impl Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(time) = self.0 else { return f.write_str("0") };
        let (seconds, digits) = (time.unix_seconds(), usize::from(time.fraction_digits()));
        let unit = 10u32.pow(9 - digits as u32);
        match time.nanoseconds() {
            0 => write!(f, "{seconds}"),
            // Before 1970 the stored fraction counts forward, and a decimal one backward.
            nanoseconds if seconds < 0 => {
                write!(f, "-{}.{:0digits$}", -(seconds + 1), (1_000_000_000 - nanoseconds) / unit)
            }
            nanoseconds => write!(f, "{seconds}.{:0digits$}", nanoseconds / unit),
        }
    }
}
