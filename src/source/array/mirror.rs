//! Copies of one volume, of which each stands in where those before it fail.

use crate::finding::Findings;
use crate::source::Origin;
use crate::{ByteSource, Error, ErrorKind, Result, Source};

/// The volume that each of `copies` holds. It has the length of the first.
pub(crate) fn mirrored(mut copies: Vec<Source>, findings: &Findings) -> Source {
    match copies.len() {
        0 => Source::from_bytes([]),
        1 => copies.remove(0),
        _ => Source::new(Mirror { copies, findings: findings.clone() }),
    }
}

struct Mirror {
    copies: Vec<Source>,
    findings: Findings,
}

impl Mirror {
    /// Reads from the first copy that has the byte at `offset`, as far as that one is sound and
    /// those before it are not.
    fn read_some(&self, mut buffer: &mut [u8], offset: u64) -> Result<usize> {
        let mut failure: Option<Error> = None;
        for copy in &self.copies {
            let error = match copy.read_sound_part(buffer, offset) {
                Ok(len) => {
                    // A member that is absent has been reported by whoever missed it.
                    if let Some(error) = failure.filter(|it| it.kind() != ErrorKind::MissingFile) {
                        let cause = error.cause();
                        self.findings.damage(format_args!(
                            "a member fails, and the others stand in: {cause}"
                        ));
                    }
                    return Ok(len);
                }
                Err(error) if error.is_interruption() => return Err(error),
                Err(error) => error,
            };
            let lost = error.range().filter(|lost| lost.contains(&offset));
            let len =
                lost.as_ref().map_or(u64::MAX, |lost| lost.end - offset).min(buffer.len() as u64);
            buffer = &mut buffer[..len as usize];
            failure = Some(match failure {
                None => error,
                Some(earlier) => lost_to_both(earlier, error),
            });
        }
        Err(failure.unwrap_or_else(|| Error::malformed("there is no copy")))
    }
}

/// The more telling of two errors, with the bytes that both spoil.
fn lost_to_both(first: Error, second: Error) -> Error {
    let both =
        first.range().zip(second.range()).map(|(a, b)| a.start.max(b.start)..a.end.min(b.end));
    let is_absent = |error: &Error| error.kind() == ErrorKind::MissingFile;
    let error = if is_absent(&first) && !is_absent(&second) { second } else { first };
    both.into_iter().fold(error.without_range(), Error::with_range)
}

impl ByteSource for Mirror {
    fn len(&self) -> u64 {
        self.copies[0].len()
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        while !buffer.is_empty() {
            let len = self.read_some(buffer, offset)?;
            (buffer, offset) = (&mut buffer[len..], offset + len as u64);
        }
        Ok(())
    }

    /// What one copy cannot map is left to a read, which tries the others.
    fn hole_len(&self, offset: u64) -> Result<u64> {
        let mut answers = self.copies.iter().map(|copy| copy.hole_len(offset));
        answers
            .find(|answer| answer.as_ref().err().is_none_or(Error::is_interruption))
            .unwrap_or(Ok(0))
    }

    fn block_boundary(&self, offset: u64) -> u64 {
        self.copies[0].block_boundary(offset)
    }

    fn origin_at(&self, offset: u64, _: u64) -> Result<Origin> {
        let copies = self.copies.iter().map(|copy| (copy.clone(), offset)).collect();
        Ok(Origin::Stored { copies, len: u64::MAX })
    }
}
