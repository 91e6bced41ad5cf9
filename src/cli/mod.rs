//! The `sondage` command: arguments and printing. The work is all the library's.

mod arguments;
mod choosing;
mod console;
mod host;
mod info;
mod json;
mod list;
mod locate;
mod mount;
mod progress;
mod signals;
mod target;
mod transfer;
mod usn;
pub(crate) mod verify;

use std::ffi::OsString;

use clap::{ArgMatches, CommandFactory, FromArgMatches};
use sondage::{ErrorKind, Result};

use self::arguments::{Arguments, Command};
use self::console::Console;

/// Runs the command with `words`, of which the first is its name, and gives the exit status.
pub(crate) fn main(words: impl IntoIterator<Item = OsString>) -> u8 {
    let matches = Arguments::command().get_matches_from(words);
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let mut console = Console::new();
    let outcome = run(&arguments.command, &matches, &mut console);
    let was_cancelled = outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Cancelled);
    let status = console.finish(outcome);
    if was_cancelled {
        signals::end_as_told();
    }
    status
}

fn run(command: &Command, matches: &ArgMatches, console: &mut Console) -> Result<()> {
    match command {
        Command::Info(arguments) => info::info(arguments, console),
        Command::Ls(arguments) => list::ls(arguments, console),
        Command::Cat(arguments) => transfer::cat(arguments, console),
        Command::Extract(arguments) => transfer::extract(arguments, matches, console),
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
