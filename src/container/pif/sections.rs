//! The fields of each kind of section.

use zerocopy::little_endian::I16;

use super::flags::{self, names};
use crate::record::{Cursor, FromBytes, Le16, Le32, until_nul};
use crate::text::unicode::{utf16_field, utf16_le};
use crate::{CodePage, Properties, Result};

const CLOSE_ON_EXIT: u8 = 0x10;

/// DOS reads some strings, and Windows the others.
#[derive(Clone, Copy)]
pub(super) struct CodePages {
    pub(super) oem: CodePage,
    pub(super) ansi: CodePage,
}

pub(super) fn text(code_page: CodePage, field: &[u8]) -> String {
    code_page.decode(until_nul(field)).trim_end_matches(' ').to_owned()
}

/// What every PIF begins with, as TopView defined it.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Base {
    pub(super) reserved: u8,
    pub(super) checksum: u8,
    pub(super) title: [u8; 30],
    pub(super) memory: Amount,
    pub(super) program: [u8; 63],
    flags: u8,
    drive: u8,
    pub(super) directory: [u8; 64],
    pub(super) parameters: [u8; 64],
    video_mode: u8,
    text_pages: u8,
    first_interrupt: u8,
    last_interrupt: u8,
    rows: u8,
    columns: u8,
    window_row: u8,
    window_column: u8,
    system_memory: Le16,
    shared_program: [u8; 64],
    shared_data: [u8; 64],
    behaviour_flags: Le16,
}

/// Kilobytes. All ones stands for as much as there is.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Amount {
    pub(super) most: Le16,
    pub(super) least: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Standard {
    xms: Amount,
    flags: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Enhanced {
    memory: Amount,
    foreground_priority: Le16,
    background_priority: Le16,
    ems: Amount,
    xms: Amount,
    flags: Le32,
    video_flags: Le32,
    hot_key_scan_code: Le16,
    hot_key_modifiers: Le16,
    hot_key_enabled: Le16,
    hot_key_extended: Le16,
    _unknown: [u8; 8],
    parameters: [u8; 64],
}

#[derive(FromBytes)]
#[repr(C)]
struct Windows95 {
    _unknown: [u8; 88],
    icon_file: [u8; 80],
    icon_index: Le16,
    run_flags: Le16,
    _unknown_after_run_flags: [u8; 10],
    priority: Le16,
    video_flags: Le16,
    _unknown_after_video_flags: [u8; 8],
    lines: Le16,
    keyboard_flags: Le16,
    _unknown_after_keyboard_flags: [u8; 16],
    mouse_flags: Le16,
    _unknown_after_mouse_flags: [u8; 6],
    font_flags: Le16,
    _unknown_after_font_flags: Le16,
    raster_font_size: [Le16; 2],
    font_size: [Le16; 2],
    raster_font: [u8; 32],
    truetype_font: [u8; 32],
    _unknown_after_fonts: Le16,
    window_flags: Le16,
    _unknown_after_window_flags: Le16,
    screen_size: [Le16; 2],
    client_size: [Le16; 2],
    window_size: [Le16; 2],
    _unknown_after_sizes: Le16,
    restore_flags: Le16,
    window_state: Le16,
    maximised_position: [I16; 4],
    normal_position: [I16; 4],
    _unknown_after_positions: Le32,
    batch_file: [u8; 80],
    environment_size: Le16,
    dpmi_memory: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Nt31 {
    flags: Le16,
    _unknown: [u8; 10],
    config: [u8; 64],
    autoexec: [u8; 64],
}

#[derive(FromBytes)]
#[repr(C)]
struct Nt4 {
    _unknown: Le32,
    command_line: Twice<128>,
    _unknown_after_command_line: [u8; 240],
    pif_file: Twice<80>,
    title: Twice<30>,
    icon_file: Twice<80>,
    directory: Twice<64>,
}

#[derive(FromBytes)]
#[repr(C)]
struct Twice<const LEN: usize> {
    unicode: [[u8; 2]; LEN],
    ansi: [u8; LEN],
}

impl<const LEN: usize> Twice<LEN> {
    fn properties(&self, key: &'static str, code_page: CodePage) -> Properties {
        Properties::new()
            .with(key, utf16_field(utf16_le(self.unicode.as_flattened())))
            .with(format!("{key}_ansi"), text(code_page, &self.ansi))
    }
}

impl Amount {
    fn properties(&self, of: &str) -> Properties {
        let amount = Properties::new().with(format!("max_{of}_kb"), self.most.get());
        amount.with(format!("min_{of}_kb"), self.least.get())
    }
}

impl Base {
    pub(super) fn properties(&self, oem: CodePage) -> Properties {
        let if_set = |field| Some(text(oem, field)).filter(|text| !text.is_empty());
        Properties::new()
            .with("title", text(oem, &self.title))
            .with("program", text(oem, &self.program))
            .with("directory", text(oem, &self.directory))
            .with("parameters", text(oem, &self.parameters))
            .and(self.memory.properties("memory"))
            .with("flags", self.flags)
            .with_list("flag_names", names(flags::BASE, self.flags))
            .with("close_on_exit", self.flags & CLOSE_ON_EXIT != 0)
            .with("drive", self.drive)
            .with("video_mode", self.video_mode)
            .with("text_pages", self.text_pages)
            .with("first_interrupt", self.first_interrupt)
            .with("last_interrupt", self.last_interrupt)
            .with("rows", self.rows)
            .with("columns", self.columns)
            .with("window_row", self.window_row)
            .with("window_column", self.window_column)
            .with("system_memory", self.system_memory.get())
            .with_some("shared_program", if_set(&self.shared_program))
            .with_some("shared_data", if_set(&self.shared_data))
            .with("behaviour_flags", self.behaviour_flags.get())
            .with_list("behaviour_flag_names", names(flags::BEHAVIOUR, self.behaviour_flags))
            .with("checksum", self.checksum)
    }
}

type Decode = fn(&mut Cursor<'_>, CodePages) -> Result<Properties>;

/// Each known section, with the file that its text goes to if it is one.
pub(super) const KNOWN: [(&str, Decode, Option<&str>); 8] = [
    ("WINDOWS 286 3.0", standard, None),
    ("WINDOWS 386 3.0", enhanced, None),
    ("WINDOWS VMM 4.0", windows_95, None),
    ("WINDOWS NT  3.1", nt_31, None),
    ("WINDOWS NT  4.0", nt_4, None),
    ("CONFIG  SYS 4.0", dos_file, Some("CONFIG.SYS.txt")),
    ("AUTOEXECBAT 4.0", dos_file, Some("AUTOEXEC.BAT.txt")),
    ("COMMENT", comment, None),
];

fn standard(cursor: &mut Cursor<'_>, _: CodePages) -> Result<Properties> {
    let it: Standard = cursor.read()?;
    Ok((it.xms.properties("xms"))
        .with("flags", it.flags.get())
        .with_list("flag_names", names(flags::STANDARD, it.flags)))
}

fn enhanced(cursor: &mut Cursor<'_>, pages: CodePages) -> Result<Properties> {
    let it: Enhanced = cursor.read()?;
    Ok(Properties::new()
        .with("parameters", text(pages.oem, &it.parameters))
        .and(it.memory.properties("memory"))
        .and(it.ems.properties("ems"))
        .and(it.xms.properties("xms"))
        .with("foreground_priority", it.foreground_priority.get())
        .with("background_priority", it.background_priority.get())
        .with("flags", it.flags.get())
        .with_list("flag_names", names(flags::ENHANCED, it.flags))
        .with("video_flags", it.video_flags.get())
        .with_list("video_flag_names", names(flags::VIDEO, it.video_flags))
        .with("hot_key_scan_code", it.hot_key_scan_code.get())
        .with("hot_key_modifiers", it.hot_key_modifiers.get())
        .with_list("hot_key_modifier_names", names(flags::HOT_KEY, it.hot_key_modifiers))
        .with("hot_key_enabled", it.hot_key_enabled != 0)
        .with("hot_key_extended", it.hot_key_extended != 0))
}

fn windows_95(cursor: &mut Cursor<'_>, pages: CodePages) -> Result<Properties> {
    let it: Windows95 = cursor.read()?;
    Ok(Properties::new()
        .with("icon_file", text(pages.ansi, &it.icon_file))
        .with("icon_index", it.icon_index.get())
        .with("batch_file", text(pages.oem, &it.batch_file))
        .with("raster_font", text(pages.ansi, &it.raster_font))
        .with("truetype_font", text(pages.ansi, &it.truetype_font))
        .with("priority", it.priority.get())
        .with("lines", it.lines.get())
        .with("environment_size", it.environment_size.get())
        .with("dpmi_memory_kb", it.dpmi_memory.get())
        .with("run_flags", it.run_flags.get())
        .with("video_flags", it.video_flags.get())
        .with("keyboard_flags", it.keyboard_flags.get())
        .with("mouse_flags", it.mouse_flags.get())
        .with("font_flags", it.font_flags.get())
        .with("window_flags", it.window_flags.get())
        .with("restore_flags", it.restore_flags.get())
        .with("window_state", it.window_state.get())
        .with_list("raster_font_size", it.raster_font_size.map(Le16::get))
        .with_list("font_size", it.font_size.map(Le16::get))
        .with_list("screen_size", it.screen_size.map(Le16::get))
        .with_list("client_size", it.client_size.map(Le16::get))
        .with_list("window_size", it.window_size.map(Le16::get))
        .with_list("maximised_position", it.maximised_position.map(I16::get))
        .with_list("normal_position", it.normal_position.map(I16::get)))
}

fn nt_31(cursor: &mut Cursor<'_>, pages: CodePages) -> Result<Properties> {
    let it: Nt31 = cursor.read()?;
    Ok(Properties::new()
        .with("config", text(pages.ansi, &it.config))
        .with("autoexec", text(pages.ansi, &it.autoexec))
        .with("flags", it.flags.get()))
}

fn nt_4(cursor: &mut Cursor<'_>, pages: CodePages) -> Result<Properties> {
    let it: Nt4 = cursor.read()?;
    Ok((it.command_line.properties("command_line", pages.ansi))
        .and(it.pif_file.properties("pif_file", pages.ansi))
        .and(it.title.properties("title", pages.ansi))
        .and(it.icon_file.properties("icon_file", pages.ansi))
        .and(it.directory.properties("directory", pages.ansi)))
}

fn dos_file(cursor: &mut Cursor<'_>, pages: CodePages) -> Result<Properties> {
    Ok(Properties::new().with("text", text(pages.oem, cursor.rest())))
}

fn comment(cursor: &mut Cursor<'_>, pages: CodePages) -> Result<Properties> {
    Ok(Properties::new().with("text", text(pages.ansi, cursor.rest())))
}
