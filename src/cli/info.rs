//! `info` and `formats`.

use indicatif::HumanBytes;
use sondage::fs::NodeKind;
use sondage::{ErrorKind, Evidence, Format, Properties, Result, Value};

use super::arguments::Info;
use super::console::Console;

/// A list or map that is no longer than this stays on its key's line.
const LONGEST_INLINE: usize = 72;

pub(crate) fn info(arguments: &Info, console: &mut Console) -> Result<()> {
    let (target, evidence) = (&arguments.target, arguments.target.open()?);
    let entry = match target.entry(&evidence, arguments.id, true) {
        Ok(entry)
            if arguments.id.is_some()
                || entry.kind() != NodeKind::Volume && !entry.path().ends_with('/') =>
        {
            entry
        }
        Err(error) if arguments.id.is_some() => return Err(error),
        // What has no tree still has layers to show.
        _ => return layers(&evidence.enter(&target.path)?, arguments.json, console),
    };
    let (description, error) = entry.describe();
    if arguments.json {
        return console.print_record(description, error.as_ref());
    }
    print_fields(console, "", description.iter())?;
    error.map_or(Ok(()), Err)
}

fn layers(evidence: &Evidence, json: bool, console: &mut Console) -> Result<()> {
    let description = evidence.describe();
    if json {
        console.print_json(&description)?;
    } else {
        print_stack(console, "", &description)?;
    }
    report_unread(evidence, console);
    Ok(())
}

fn report_unread(evidence: &Evidence, console: &mut Console) {
    let error =
        evidence.file_system().err().filter(|error| error.kind() != ErrorKind::Unrecognised);
    error.inspect(|error| console.fail(error));
    for volume in evidence.volumes() {
        match volume.enter() {
            Ok(inside) => report_unread(&inside, console),
            Err(error) => console.fail(&error),
        }
    }
}

fn maps<'a>(properties: &'a Properties, key: &str) -> Vec<&'a Properties> {
    let Some(Value::List(items)) = properties.get(key) else { return Vec::new() };
    items
        .iter()
        .filter_map(|item| if let Value::Map(map) = item { Some(map) } else { None })
        .collect()
}

/// Each layer hangs below the one that holds it, and the volumes below the last.
fn print_stack(console: &mut Console, indent: &str, stack: &Properties) -> Result<()> {
    let (layers, volumes) = (maps(stack, "layers"), maps(stack, "volumes"));
    let mut indent = indent.to_owned();
    for (index, layer) in layers.iter().enumerate() {
        if !indent.is_empty() || index > 0 {
            console.print(format_args!("{indent}└─ "))?;
            indent.push_str("   ");
        }
        console.print(format_args!("{}\n", layer.get("format").map(shown).unwrap_or_default()))?;
        let has_more = index + 1 < layers.len() || !volumes.is_empty();
        let inner = format!("{indent}{}  ", if has_more { '│' } else { ' ' });
        let fields = layer.iter().flat_map(|(key, value)| match (key, value) {
            ("format" | "findings", _) => Vec::new(),
            ("properties" | "stored_digests", Value::Map(map)) => map.iter().collect(),
            _ => vec![(key, value)],
        });
        print_fields(console, &inner, fields)?;
        print_findings(console, &inner, layer)?;
    }
    print_findings(
        console,
        &format!("{indent}{}  ", if volumes.is_empty() { ' ' } else { '│' }),
        stack,
    )?;
    if let Some(error) = stack.get("error") {
        console.print(format_args!("{indent}└─ ({error})\n"))?;
    }
    for (index, volume) in volumes.iter().enumerate() {
        let (branch, stem) = if index + 1 == volumes.len() { ('└', ' ') } else { ('├', '│') };
        let [path, size] =
            ["path", "size"].map(|key| volume.get(key).map(shown).unwrap_or_default());
        console
            .print(format_args!("{indent}{branch}─ {}\n", format!("{path}  {size}").trim_end()))?;
        print_stack(console, &format!("{indent}{stem}  "), volume)?;
    }
    Ok(())
}

fn print_findings(console: &mut Console, indent: &str, owner: &Properties) -> Result<()> {
    maps(owner, "findings").iter().try_for_each(|finding| {
        let label =
            if finding.get("damage") == Some(&Value::Bool(true)) { "warning" } else { "note" };
        console.print(format_args!(
            "{indent}{label}: {}\n",
            finding.get("message").map(shown).unwrap_or_default()
        ))
    })
}

fn print_fields<'a>(
    console: &mut Console,
    indent: &str,
    fields: impl Iterator<Item = (&'a str, &'a Value)>,
) -> Result<()> {
    // Keys can come from the evidence, so they print as any text of it does.
    let fields: Vec<_> = fields.map(|(key, value)| (Value::from(key).to_string(), value)).collect();
    let width =
        fields.iter().map(|(key, _)| key.chars().count()).filter(|it| *it <= 32).max().unwrap_or(0);
    for (key, value) in fields {
        let mode =
            if let ("mode", Value::Unsigned(bits)) = (&*key, value) { Some(bits) } else { None };
        match mode.map(|bits| format!("{bits:04o}")).or_else(|| inline(value)) {
            Some(text) => console
                .print(format_args!("{indent}{}\n", format!("{key:width$}  {text}").trim_end()))?,
            None => {
                console.print(format_args!("{indent}{key}\n"))?;
                print_block(console, &format!("{indent}  "), value)?;
            }
        }
    }
    Ok(())
}

fn print_block(console: &mut Console, indent: &str, value: &Value) -> Result<()> {
    match value {
        Value::Map(map) => print_fields(console, indent, map.iter()),
        Value::List(items) => items.iter().try_for_each(|item| match inline(item) {
            Some(text) => console.print(format_args!("{indent}- {text}\n")),
            None => {
                console.print(format_args!("{indent}-\n"))?;
                print_block(console, &format!("{indent}  "), item)
            }
        }),
        scalar => console.print(format_args!("{indent}{}\n", shown(scalar))),
    }
}

/// The value on one line, unless it reads better as a block.
fn inline(value: &Value) -> Option<String> {
    let is_compound = |value: &Value| matches!(value, Value::List(_) | Value::Map(_));
    let is_nested = match value {
        Value::List(items) => items.iter().any(is_compound),
        Value::Map(map) => map.iter().any(|(_, value)| is_compound(value)),
        _ => return Some(shown(value)),
    };
    (!is_nested).then(|| value.to_string()).filter(|text| text.len() <= LONGEST_INLINE)
}

fn shown(value: &Value) -> String {
    match value {
        Value::Size(bytes @ 1024..) => format!("{bytes} ({})", HumanBytes(*bytes)),
        other => other.to_string(),
    }
}

pub(crate) fn formats(json: bool, console: &mut Console) -> Result<()> {
    let mut formats = Format::built_in();
    let kinds = ["image", "volume-system", "file-system", "container"];
    formats.sort_by_key(|format| kinds.iter().position(|kind| *kind == format.kind()));
    let mut rows = formats.iter().map(|it| (it.name(), it.kind(), it.description()));
    if json {
        let object = |(name, kind, description): (&str, &str, &str)| {
            Properties::new().with("name", name).with("kind", kind).with("description", description)
        };
        return console.print_json(&rows.map(object).collect::<Vec<_>>());
    }
    rows.try_for_each(|(name, kind, text)| {
        console.print(format_args!("{name:14}{kind:15}{text}\n"))
    })
}
