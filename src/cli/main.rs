//! The `sondage` program. Its code is a module, since the Python package has the command too.

#[path = "mod.rs"]
mod cli;

fn main() -> std::process::ExitCode {
    cli::main(std::env::args_os()).into()
}
