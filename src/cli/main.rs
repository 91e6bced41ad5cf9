//! The `sondage` command: arguments and printing. The work is all the library's.

mod arguments;
mod console;
mod host;
mod info;
mod json;
mod list;
mod locate;
mod mount;
mod progress;
mod target;
mod transfer;
mod usn;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use sondage::Result;

use crate::arguments::{Arguments, Command};
use crate::console::Console;

fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let mut console = Console::new();
    let outcome = run(&command, &mut console);
    console.finish(outcome)
}

fn run(command: &Command, console: &mut Console) -> Result<()> {
    match command {
        Command::Info(arguments) => info::info(arguments, console),
        Command::Ls(arguments) => list::ls(arguments, console),
        Command::Cat(arguments) => transfer::cat(arguments, console),
        Command::Extract(arguments) => transfer::extract(arguments, console),
        Command::Export(arguments) => transfer::export(arguments, console),
        Command::Verify(arguments) => verify::verify(arguments, console),
        Command::Timeline(arguments) => list::timeline(arguments, console),
        Command::Locate(arguments) => locate::locate(arguments, console),
        Command::Usn(target) => usn::usn(target, console),
        Command::Mount(arguments) => mount::mount(arguments, console),
        Command::Formats { json } => info::formats(*json, console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Arguments::command(), "sondage", &mut script);
            console.print(format_args!("{}", String::from_utf8_lossy(&script)))
        }
    }
}
