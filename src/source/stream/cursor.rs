//! A decoder that goes from unit to unit.

use super::index::{Restart, Span};
use super::{Framing, Place, Saved, Unit};
use crate::{Error, ErrorKind, Result, interrupt};

pub(super) struct Cursor {
    /// How many bytes of the stream lie before it.
    pub(super) offset: u64,
    state: State,
}

enum State {
    Before(Place),
    Paused(Saved),
    In(Box<dyn Unit>),
}

impl Cursor {
    pub(super) fn at_start_of(span: &Span) -> Self {
        let state = match &span.restart {
            Restart::Unit(place) => State::Before(*place),
            Restart::Within(saved) => State::Paused(saved.clone()),
        };
        Self { offset: span.range.start, state }
    }

    /// Fills `output`, and tells `on_unit` where each unit begins that it comes to.
    pub(super) fn fill(
        &mut self,
        framing: &dyn Framing,
        mut output: &mut [u8],
        mut on_unit: impl FnMut(u64, Place),
    ) -> Result<()> {
        while !output.is_empty() {
            interrupt::check()?;
            self.state = match &mut self.state {
                State::Before(place) => State::In(framing.open(*place)?.ok_or_else(ends_early)?),
                State::Paused(saved) => State::In((saved.resume)()?),
                State::In(unit) => match unit.read(output)? {
                    0 => {
                        let next = unit.next().ok_or_else(ends_early)?;
                        on_unit(self.offset, next);
                        State::Before(next)
                    }
                    len => {
                        self.offset += len as u64;
                        output = &mut output[len..];
                        continue;
                    }
                },
            };
        }
        Ok(())
    }

    /// Compares the unit's checksum, if it ends here. `must_end` makes it a fault if it does not.
    pub(super) fn end_unit(&mut self, must_end: bool) -> Result<()> {
        let State::In(unit) = &mut self.state else { return Ok(()) };
        match unit.read(&mut [0])? {
            1.. if must_end => Err(Error::malformed("the data gives more bytes than it states")),
            _ => Ok(()),
        }
    }

    pub(super) fn save(&self) -> Option<Saved> {
        if let State::In(unit) = &self.state { unit.save() } else { None }
    }

    pub(super) fn weight(&self) -> usize {
        if let State::In(unit) = &self.state { unit.weight() } else { 0 }
    }
}

fn ends_early() -> Error {
    Error::new(ErrorKind::Truncated, "the compressed data gives fewer bytes than it should")
}
