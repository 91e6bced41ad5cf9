//! The volumes of a split backup, and the original that they add up to.

use std::collections::HashSet;
use std::path::Path;

use super::header::{Header, MAGIC};
use super::inflate::inflated;
use super::{FORMAT, sums};
use crate::finding::Findings;
use crate::source::run_list::RunList;
use crate::{Error, ErrorKind, Input, Result, Source};

const MOST_VOLUMES: usize = 10_000;
/// WinHex numbers its backups with three digits.
const MOST_NEIGHBOURS: usize = 1000;

/// What one header describes: all of the original, or a range of its sectors.
pub(super) struct Section {
    pub(super) header: Header,
    pub(super) data: Source,
}

struct Gathered {
    header: Header,
    payloads: Vec<Source>,
}

impl Gathered {
    fn new(header: Header) -> Self {
        Self { payloads: vec![header.payload.clone()], header }
    }
}

/// The section of the opened file, any that follow it, and what is lost after those.
pub(super) fn read(input: &Input, findings: &Findings) -> Result<(Section, Vec<Section>, Source)> {
    let (mut complete, mut last) = (Vec::new(), Gathered::new(Header::read(input)?));
    if last.header.payload.len() < last.header.len {
        refuse_later_volume(input, &last.header)?;
    }
    let (mut next, mut loss) = (last.header.next_volume(), None);
    let mut seen = HashSet::from([input.display_name().to_lowercase()]);
    while let Some(recorded) = next.take() {
        // The name has no path by definition, and is not given the chance of one.
        let name = recorded.rsplit(['/', '\\', ':']).next().unwrap_or_default();
        let added = match seen.len() < MOST_VOLUMES && seen.insert(name.to_lowercase()) {
            true => input.sibling(name).and_then(|it| add_volume(&it, &mut last, &mut complete)),
            false => Err(Error::malformed("the volumes name each other without end")),
        };
        match added {
            Ok(following) => next = following,
            Err(error) => {
                findings.damage(format_args!("volume {name} is lost: {}", error.cause()));
                loss = Some(error.without_range());
            }
        }
    }
    let decode = |gathered: Gathered, loss: Option<Error>| {
        let data = original(input, &gathered, loss, findings)?;
        Result::<_>::Ok(Section { header: gathered.header, data })
    };
    let mut sections: Vec<_> =
        complete.into_iter().map(|it| decode(it, None)).collect::<Result<_>>()?;
    // A range of sectors can be whole and yet not the last. At least one more sector is lost.
    let stored: u64 = last.payloads.iter().map(Source::len).sum();
    let may_be_whole = last.header.compression() != 0 || stored >= last.header.len;
    let mut beyond = RunList::new(FORMAT);
    if let Some((error, len)) = loss.clone().zip(last.header.sector_size())
        && may_be_whole
    {
        beyond.push_unreadable(len.into(), error)?;
    }
    sections.push(decode(last, loss)?);
    Ok((sections.remove(0), sections, beyond.into_source()))
}

/// Returns the name of the volume after this one.
fn add_volume(
    volume: &Input,
    last: &mut Gathered,
    complete: &mut Vec<Gathered>,
) -> Result<Option<String>> {
    let file = volume.source();
    if file.slice(0, file.len().min(MAGIC.len() as u64)).read_to_vec()? != MAGIC {
        last.payloads.push(file.clone());
        return Ok(None);
    }
    let header = Header::read(volume)?;
    let (next, is_same) = (header.next_volume(), header.is_of_same_object(&last.header));
    let (own, earlier) = (header.sectors(), last.header.sectors());
    if is_same && own == earlier {
        if ![0, last.header.compression()].contains(&header.compression())
            || header.cipher().is_some() && last.header.cipher().is_none()
        {
            let cause = "it is compressed or encrypted unlike the volume before it";
            return Err(Error::unsupported(FORMAT, cause));
        }
        last.header.adopt_chunks(&header, sums::CHUNKS);
        last.payloads.push(header.payload);
    } else if is_same && own.map(|it| it.start) == earlier.map(|it| it.end) {
        complete.push(std::mem::replace(last, Gathered::new(header)));
    } else {
        return Err(Error::new(ErrorKind::MissingFile, "the next volume is of another backup"));
    }
    Ok(next)
}

fn original(
    input: &Input,
    Gathered { header, payloads }: &Gathered,
    loss: Option<Error>,
    findings: &Findings,
) -> Result<Source> {
    let mut runs = RunList::new(FORMAT);
    let refusal = match (header.cipher(), header.compression()) {
        (Some((cipher, _)), _) => format!(
            "the data is encrypted with {cipher} and cannot be decrypted, with or without the \
             password: the way that WinHex derives its key is not established"
        ),
        (None, 0) => {
            payloads.iter().try_for_each(|it| runs.push_stored(it, 0, it.len()))?;
            if let Some(missing @ 1..) = header.len.checked_sub(runs.len()) {
                let cause = format!("the data ends {missing} bytes early");
                findings.damage(&cause);
                let error = loss.unwrap_or_else(|| Error::new(ErrorKind::Truncated, cause));
                runs.push_unreadable(missing, error)?;
            } else if let spare @ 1.. = runs.len() - header.len {
                findings.note(format_args!("{spare} bytes follow the data"));
            }
            return Ok(runs.into_source_of(header.len));
        }
        (None, 1) => return inflated(input, payloads, loss, header.len, findings),
        (None, other) => format!("compression method {other} is not known"),
    };
    findings.note(&refusal);
    runs.push_unreadable(header.len, Error::unsupported(FORMAT, refusal))?;
    Ok(runs.into_source())
}

/// Nothing in a volume says that it is not the first, and its bytes would pass for the start.
fn refuse_later_volume(input: &Input, own: &Header) -> Result<()> {
    let Some(own_name) = input.file_name() else { return Ok(()) };
    let is_backup = |name: &Path| name.extension().is_some_and(|it| it.eq_ignore_ascii_case("whx"));
    let names =
        input.sibling_names().into_iter().filter(|it| it != own_name && is_backup(it.as_ref()));
    let precedes = |header: Header| {
        header.next_volume().is_some_and(|next| own_name.eq_ignore_ascii_case(next))
            && header.is_of_same_object(own)
            && header.sectors() == own.sectors()
    };
    let header_of = |name: &std::ffi::OsStr| input.sibling(name).and_then(|it| Header::read(&it));
    match names.take(MOST_NEIGHBOURS).find(|name| header_of(name.as_os_str()).is_ok_and(precedes)) {
        Some(name) => Err(Error::unsupported(
            FORMAT,
            format_args!("this volume follows {}: open the first of the set", name.display()),
        )),
        None => Ok(()),
    }
}
