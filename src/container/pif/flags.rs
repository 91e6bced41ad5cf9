//! What the bits of the flag words mean, in the words of the PIF Editor as PIFDUMP prints them.

/// A bit, and its name. Some options are on while their bit is clear.
pub(super) enum Flag {
    Set(u32, &'static str),
    Clear(u32, &'static str),
}

use Flag::{Clear, Set};

pub(super) const BASE: &[Flag] = &[
    Set(1, "Video Mode: Graphics/Mult. Text"),
    Set(2, "Program Switch Prevented"),
    Set(3, "No Screen Exchange"),
    Set(4, "Close Window On Exit"),
    Set(6, "Directly Modifies: Com2"),
    Set(7, "Directly Modifies: Com1"),
];

pub(super) const BEHAVIOUR: &[Flag] = &[Set(4, "Directly Modifies: Keyboard")];

pub(super) const STANDARD: &[Flag] = &[
    Set(0, "Reserve Shortcut Keys: Alt+Tab"),
    Set(1, "Reserve Shortcut Keys: Alt+Esc"),
    Set(2, "Reserve Shortcut Keys: Alt+PrtScr"),
    Set(3, "Reserve Shortcut Keys: PrtScr"),
    Set(4, "Reserve Shortcut Keys: Ctrl+Esc"),
    Set(5, "Save Screen is not Enabled"),
    Set(14, "Directly Modifies: Com3"),
    Set(15, "Directly Modifies: Com4"),
];

pub(super) const ENHANCED: &[Flag] = &[
    Set(0, "Allow Close When Active"),
    Set(1, "Execution: Background"),
    Set(2, "Execution: Exclusive"),
    Set(3, "Display Usage: Full Screen"),
    Set(5, "Reserve Shortcut Keys: Alt+Tab"),
    Set(6, "Reserve Shortcut Keys: Alt+Esc"),
    Set(7, "Reserve Shortcut Keys: Alt+Space"),
    Set(8, "Reserve Shortcut Keys: Alt+Enter"),
    Set(9, "Reserve Shortcut Keys: Alt+PrtScr"),
    Set(10, "Reserve Shortcut Keys: PrtScr"),
    Set(11, "Reserve Shortcut Keys: Ctrl+Esc"),
    Set(12, "Detect Idle Time"),
    Clear(13, "Use High Memory"),
    Set(15, "EMS Memory Locked"),
    Set(16, "XMS Memory Locked"),
    Set(17, "Allow Fast Paste"),
    Set(18, "Lock Application Memory"),
];

pub(super) const VIDEO: &[Flag] = &[
    Set(0, "Emul. Text"),
    Clear(1, "Monitor Ports: Text"),
    Clear(2, "Monitor Ports: Low Gr"),
    Clear(3, "Monitor Ports: High Gr"),
    Set(4, "Video Memory: Text"),
    Set(5, "Video Memory: Low Graphics"),
    Set(6, "Video Memory: High Graphics"),
    Set(7, "Retain Video Mem"),
];

pub(super) const HOT_KEY: &[Flag] = &[Set(0, "Shift"), Set(2, "Ctrl"), Set(3, "Alt")];

/// The names of the options that are on.
pub(super) fn names(flags: &[Flag], word: impl Into<u32>) -> impl Iterator<Item = &'static str> {
    let word = word.into();
    flags.iter().filter_map(move |flag| match *flag {
        Set(bit, name) => (word >> bit & 1 != 0).then_some(name),
        Clear(bit, name) => (word >> bit & 1 == 0).then_some(name),
    })
}
