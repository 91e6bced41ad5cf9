//! `locate`.

use std::fmt::Write;
use std::io::{self, BufRead};

use sondage::{Error, ErrorKind, Location, Result, Value};

use super::arguments::Locate;
use super::console::Console;
use super::target::byte_count;

pub(crate) fn locate(arguments: &Locate, console: &mut Console) -> Result<()> {
    let target = arguments.target();
    let evidence = console.open(&target)?.enter(&target.path)?;
    let mut offsets: Vec<u64> = arguments.offsets.iter().flatten().copied().collect();
    if offsets.is_empty() || arguments.offsets.contains(&None) {
        offsets.extend(read_offsets(console)?);
    }
    for location in target.job().locate(&evidence, &offsets)? {
        let error = location.error();
        if arguments.json {
            console
                .print_json(&location.describe().with_some("error", error.map(Error::message)))?;
        } else {
            console.print(format_args!("{}\n", line(&location)))?;
        }
        // A volume in which nothing is recognised is no error.
        error.filter(|it| it.kind() != ErrorKind::Unrecognised).inspect(|it| console.fail_once(it));
    }
    Ok(())
}

/// The number that begins each line, as `grep -b`, `strings -t d` and bulk_extractor print it.
fn read_offsets(console: &mut Console) -> Result<Vec<u64>> {
    let mut offsets = Vec::new();
    for (number, line) in (1..).zip(io::stdin().lock().split(b'\n')) {
        let line = line?;
        let line = String::from_utf8_lossy(&line);
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        match byte_count(line.split([' ', '\t', ':', ',']).next().unwrap_or(line)) {
            Ok(offset) => offsets.push(offset),
            Err(_) => {
                let cause =
                    format_args!("line {number} of the input does not begin with an offset");
                console.fail(&Error::new(ErrorKind::InvalidInput, cause));
            }
        }
    }
    Ok(offsets)
}

/// The path comes last but for the stream, since it alone can hold spaces.
fn line(location: &Location) -> String {
    let description = location.describe();
    let mut kind = location.kind().to_string();
    for remark in ["deleted", "compressed"] {
        if description.get(remark) == Some(&Value::Bool(true)) {
            _ = write!(kind, ",{remark}");
        }
    }
    let within = location.within().map_or("-".into(), |within| within.to_string());
    let stream = location.stream().map(|name| format!(":{name}")).unwrap_or_default();
    format!("{:>13}  {kind:13} {within:>13}  {}{stream}", location.offset(), location.path())
}
