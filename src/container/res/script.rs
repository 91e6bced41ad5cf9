//! Writing a resource script. Whatever comes from the file goes through [`literal`] or [`stem`].

use super::Resource;
use crate::container::shared::resource::version::{Part, Version};
use crate::container::shared::resource::{Id, Text};
use crate::name::printable;

pub(super) const PREAMBLE: &str = "#pragma code_page(65001)\n";
const LONGEST_STEM: usize = 64;

const MOVEABLE: u16 = 0x10;
const PURE: u16 = 0x20;
const PRELOAD: u16 = 0x40;
const DISCARDABLE: u16 = 0x1000;

/// A string literal on one line, which neither the preprocessor nor the compiler can leave.
pub(super) fn quoted(text: &Text) -> String {
    let is_plain = |unit: &u16| match char::from_u32((*unit).into()) {
        None | Some('\0') => false,
        Some(it) => it.is_ascii() || printable(it.encode_utf8(&mut [0; 4])).starts_with(it),
    };
    // Only a wide literal can spell any unit, but compilers read no UTF-8 in one.
    literal(text, !text.0.iter().all(is_plain))
}

fn literal(text: &Text, is_wide: bool) -> String {
    let mut literal = String::from(if is_wide { "L\"" } else { "\"" });
    for &unit in &text.0 {
        match char::from_u32(unit.into()).unwrap_or(char::REPLACEMENT_CHARACTER) {
            '"' => literal.push_str("\"\""),
            '\\' => literal.push_str("\\\\"),
            '\n' => literal.push_str("\\n"),
            '\r' => literal.push_str("\\r"),
            '\t' => literal.push_str("\\t"),
            // Two question marks can begin a trigraph for a backslash.
            '?' if literal.ends_with('?') => literal.push_str("\\077"),
            it if it.is_ascii_control() && !is_wide => literal += &format!("\\{unit:03o}"),
            it if matches!(it, ' '..='~') || !is_wide => literal.push(it),
            _ => literal += &format!("\\x{unit:04x}"),
        }
    }
    literal + "\""
}

/// A name is always a wide literal. A bare one could be a keyword or a macro, and a narrow one
/// would be joined to a literal before it, such as the last statement's path.
pub(super) fn id(id: &Id) -> String {
    match id {
        Id::Number(number) => number.to_string(),
        Id::Name(name) => literal(name, true),
    }
}

/// A file name that is the same in the tree, in a script and on every host.
pub(super) fn stem(name: &str) -> String {
    let safe = |it: char| if it.is_ascii_alphanumeric() { it } else { '_' };
    let stem: String = name.chars().take(LONGEST_STEM).map(safe).collect();
    let upper = stem.to_ascii_uppercase();
    let device = upper.trim_end_matches(|it: char| it.is_ascii_digit());
    let is_device = matches!(upper.as_str(), "" | "CON" | "PRN" | "AUX" | "NUL")
        || matches!(device, "COM" | "LPT") && upper.len() == 4;
    if is_device { stem + "_" } else { stem }
}

pub(super) fn language(language: u16) -> String {
    format!("LANGUAGE {:#x}, {:#x}\n", language & 0x3ff, language >> 10)
}

/// The words of the bits that are set, each after a comma; nothing if a bit has no word.
pub(super) fn options(flags: u16, words: &[(u16, &str)]) -> Option<String> {
    let unknown = words.iter().fold(flags, |rest, (bit, _)| rest & !bit);
    let set = words.iter().filter(|(bit, _)| flags & bit != 0);
    (unknown == 0).then(|| set.flat_map(|(_, word)| [", ", word]).collect())
}

pub(super) fn memory_options(resource: &Resource) -> String {
    let word = |bit, set, clear| if resource.flags & bit != 0 { set } else { clear };
    [
        word(MOVEABLE, "MOVEABLE", "FIXED"),
        word(PURE, " PURE", " IMPURE"),
        word(PRELOAD, " PRELOAD", ""),
        word(DISCARDABLE, " DISCARDABLE", ""),
    ]
    .concat()
}

/// The start of a statement.
pub(super) fn opening(resource: &Resource, keyword: &str) -> String {
    format!("{} {keyword} {}", id(&resource.name.0), memory_options(resource))
}

/// The rest of a statement's first line, its optional lines, and `BEGIN`.
pub(super) fn begin(resource: &Resource) -> String {
    let lines = [("VERSION", resource.version), ("CHARACTERISTICS", resource.characteristics)];
    let set = lines.iter().filter(|(_, value)| *value != 0);
    set.map(|(word, value)| format!("\n{word} {value:#x}")).collect::<String>() + "\nBEGIN\n"
}

pub(super) fn from_file(resource: &Resource, keyword: &str, path: &str) -> String {
    format!("{} \"{path}\"\n", opening(resource, keyword))
}

/// Nothing if the statement cannot say all that the resource holds.
pub(super) fn version(resource: &Resource, version: &Version) -> Option<String> {
    let fixed = Some(&version.fixed).filter(|_| version.date() == 0)?;
    let mut script = format!(
        "{} VERSIONINFO\nFILEVERSION {}\nPRODUCTVERSION {}\nFILEFLAGSMASK {:#x}\n\
         FILEFLAGS {:#x}\nFILEOS {:#x}\nFILETYPE {:#x}\nFILESUBTYPE {:#x}\nBEGIN\n",
        id(&resource.name.0),
        fixed.file_version.joined(", "),
        fixed.product_version.joined(", "),
        fixed.flags_mask.get(),
        fixed.flags.get(),
        fixed.system.get(),
        fixed.file_type.get(),
        fixed.file_subtype.get(),
    );
    for part in &version.parts {
        match part {
            Part::Strings(tables) => {
                script += "  BLOCK \"StringFileInfo\"\n  BEGIN\n";
                for (key, strings) in tables {
                    let key = Some(quoted(key)).filter(|key| !key.starts_with('L'))?;
                    script += &format!("    BLOCK {key}\n    BEGIN\n");
                    for (key, value) in strings {
                        script += &format!("      VALUE {}, {}\n", quoted(key), quoted(value));
                    }
                    script += "    END\n";
                }
            }
            Part::Variables(variables) => {
                let [(key, values)] = &variables[..] else { return None };
                let values = Some(values).filter(|it| it.len().is_multiple_of(2))?;
                let values: String = values.iter().map(|it| format!(", {it:#x}")).collect();
                script += "  BLOCK \"VarFileInfo\"\n  BEGIN\n";
                script += &format!("    VALUE {}{values}\n", quoted(key));
            }
            Part::Unknown(_) => return None,
        }
        script += "  END\n";
    }
    Some(script + "END\n")
}
