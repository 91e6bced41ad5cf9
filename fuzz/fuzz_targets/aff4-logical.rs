#![no_main]

sondage_fuzz::format_target!("aff4-logical");
