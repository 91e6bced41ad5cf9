//! Standard output, standard error, progress bars and the exit status.

use std::collections::HashSet;
use std::fmt::{self, Display};
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::sync::Arc;

use sondage::{Error, ErrorKind, Evidence, OpenOptions, Properties, Result};

use super::target::Target;
use super::{host, progress};

const CANNOT_WRITE: &str = "cannot write the output";

pub(crate) struct Console {
    out: BufWriter<Stdout>,
    /// Kept to the end, since dropping it would lose the error of its closing.
    unbuffered: Option<Arc<File>>,
    pub(crate) is_terminal: bool,
    /// Kept so that its findings can be told at the end, when reading has added to them.
    evidence: Option<Evidence>,
    has_failed: bool,
    advice: Vec<&'static str>,
    told: HashSet<String>,
}

impl Console {
    pub(crate) fn new() -> Self {
        let is_terminal = io::stdout().is_terminal();
        // A person sees each line at once, in its place among the errors.
        let out = BufWriter::with_capacity(if is_terminal { 0 } else { 128 << 10 }, io::stdout());
        let (advice, told) = Default::default();
        Self { out, unbuffered: None, is_terminal, evidence: None, has_failed: false, advice, told }
    }

    /// Opens the evidence, and tells its findings when the command ends.
    pub(crate) fn open(&mut self, target: &Target) -> Result<Evidence> {
        self.open_with(target, OpenOptions::new())
    }

    pub(crate) fn open_with(&mut self, target: &Target, options: OpenOptions) -> Result<Evidence> {
        Ok(self.keep(target.open_with(&target.options(options)?)?))
    }

    pub(crate) fn keep(&mut self, evidence: Evidence) -> Evidence {
        self.evidence.insert(evidence).clone()
    }

    /// Standard output for long writes.
    pub(crate) fn unbuffered(&mut self) -> Result<Arc<File>> {
        Ok(self.unbuffered.insert(Arc::new(host::unbuffered_stdout()?)).clone())
    }

    fn close(&mut self) -> io::Result<()> {
        self.out.flush()?;
        let handle = self.unbuffered.take().and_then(Arc::into_inner);
        // A command that prints nothing can do without standard output.
        handle.or_else(|| host::unbuffered_stdout().ok()).map_or(Ok(()), host::close_stdout)
    }

    pub(crate) fn print(&mut self, text: fmt::Arguments<'_>) -> Result<()> {
        self.out.write_fmt(text).map_err(output_error)
    }

    pub(crate) fn print_json(&mut self, value: &impl serde::Serialize) -> Result<()> {
        super::json::write_line(&mut self.out, value).map_err(output_error)
    }

    /// Prints an object with the error, if there is one, which also fails the command.
    pub(crate) fn print_record(&mut self, record: Properties, error: Option<&Error>) -> Result<()> {
        error.inspect(|error| self.fail(error));
        self.print_json(&record.with_some("error", error.map(Error::message)))
    }

    /// Tells an error. The command goes on, and exits with 1.
    pub(crate) fn fail(&mut self, error: &Error) {
        tell(error);
        self.set_failed();
        self.advise(match error.kind() {
            _ if error.is_outage() => {
                "this is no damage: run the command again when the storage is back"
            }
            ErrorKind::PasswordNeeded => {
                "unlock it with --password-file, --password, --key-file or --key"
            }
            ErrorKind::MissingFile if error.message().contains("--with") => return,
            ErrorKind::MissingFile if error.format().is_some() => {
                "put the missing file beside the image, or name its folder with --search-dir"
            }
            ErrorKind::AlreadyExists => {
                "choose another output, or allow replacing with --overwrite"
            }
            ErrorKind::Limit => "if the evidence is sound, raise the limit with --limit NAME=VALUE",
            ErrorKind::NotFound if error.path().is_some() => {
                "`sondage ls` shows the paths that there are"
            }
            ErrorKind::Unrecognised => {
                "`sondage cat` gives the bytes; --format names a format to try"
            }
            _ => return,
        });
    }

    /// Like [`fail`](Self::fail), for an error that can come up again and again.
    pub(crate) fn fail_once(&mut self, error: &Error) {
        if self.told.insert(error.to_string()) {
            self.fail(error);
        }
    }

    pub(crate) fn set_failed(&mut self) {
        self.has_failed = true;
    }

    /// Says what to do next, once, at the end.
    pub(crate) fn advise(&mut self, advice: &'static str) {
        if !self.advice.contains(&advice) {
            self.advice.push(advice);
        }
    }

    pub(crate) fn finish(mut self, outcome: Result<()>) -> u8 {
        progress::end();
        let is_copying = self.unbuffered.is_some();
        let outcome = outcome.and(self.close().map_err(output_error));
        // Whoever read the output wants no more. Any other broken pipe is a failure.
        let is_unwanted = outcome.as_ref().is_err_and(|error| {
            error.io_error().is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe)
                && (is_copying && error.kind() == ErrorKind::Output
                    || error.message().starts_with(CANNOT_WRITE))
        });
        if !is_unwanted {
            for finding in self.evidence.iter().flat_map(Evidence::findings) {
                tell(format_args!(
                    "{}: {finding}",
                    if finding.is_damage() { "warning" } else { "note" }
                ));
            }
            outcome.err().inspect(|error| self.fail(error));
            self.advice.iter().for_each(|advice| tell(format_args!("hint: {advice}")));
        }
        // Freeing a full cache piece by piece takes a tenth of a listing's time.
        std::mem::forget(self.evidence);
        self.has_failed.into()
    }
}

/// Tells something that does not fail the command.
pub(crate) fn tell(message: impl Display) {
    // With standard error closed there is no one left to tell.
    progress::without(|| _ = io::stderr().write_all(format!("sondage: {message}\n").as_bytes()));
}

fn output_error(error: io::Error) -> Error {
    // Only a closed pipe keeps its kind, so that no fault of the output passes for one of the source.
    let kind = Some(error.kind()).filter(|it| *it == io::ErrorKind::BrokenPipe);
    let cause = format!("{CANNOT_WRITE}: {error}");
    io::Error::new(kind.unwrap_or(io::ErrorKind::Other), cause).into()
}

/// Shows bytes from evidence at a terminal, without letting them steer it.
pub(crate) struct Harmless<W>(pub(crate) W);

impl<W: Write> Write for Harmless<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut shown = String::with_capacity(bytes.len());
        let escape = |byte: &u8| format!("\\x{byte:02x}");
        for chunk in bytes.utf8_chunks() {
            for character in chunk.valid().replace("\r\n", "\n").chars() {
                if character.is_control() && !matches!(character, '\n' | '\t') {
                    shown.extend(character.to_string().as_bytes().iter().map(escape));
                } else {
                    shown.push(character);
                }
            }
            shown.extend(chunk.invalid().iter().map(escape));
        }
        self.0.write_all(shown.as_bytes()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
