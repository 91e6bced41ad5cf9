//! Turns the members of the one pass into the index and the tree.

use std::borrow::Cow;

use super::header::flag;
use super::index::{Index, Summary, Traits};
use super::member::{Defaults, Member, printed};
use super::scan::Scan;
use super::sparse::Layout;
use super::{FORMAT, Opened, holder_of};
use crate::container::shared::paths::{PathTree, TreeBuilder, last_part};
use crate::finding::Findings;
use crate::fs::NodeKind;
use crate::{CodePage, ErrorKind, Input, Properties, Result, Value};

pub(super) fn all(input: &Input) -> Result<Opened> {
    let (source, limits, findings) = (input.source(), input.limits(), Findings::new(FORMAT));
    let (index, hard_links, defaults, dialect, label, global) = Default::default();
    let (tree, code_page) = (TreeBuilder::new(limits), input.code_page());
    let mut all =
        Gathering { index, tree, hard_links, code_page, defaults, dialect, label, global };
    let (mut has_header, mut first_error) = (false, None);
    for found in Scan::new(source, limits, &findings) {
        match found {
            Ok((place, member)) => {
                has_header = true;
                if member.pax.is_malformed {
                    findings
                        .damage(format_args!("the pax records at offset {place} are malformed"));
                }
                if let Err(error) = all.add(place, &member) {
                    all.tree.add_error(error.context("further members are left out"));
                    break;
                }
            }
            Err(error) if error.is_interruption() => return Err(error),
            Err(error) => {
                let place = error.offset().filter(|_| error.format() == Some(FORMAT));
                let place = place.map(|it| format!("at offset {it}, ")).unwrap_or_default();
                findings.damage(format_args!("{place}{}", error.cause()));
                all.tree.add_error(error.clone().context("members may be missing"));
                first_error.get_or_insert(error);
            }
        }
    }
    if !has_header && let Some(error) = first_error {
        let is_other = error.is_corruption_of(FORMAT);
        return Err(if is_other { error.with_kind(ErrorKind::Unrecognised) } else { error });
    }
    let Gathering { index, tree, hard_links, dialect, label, global, .. } = all;
    let tree = tree.finish(&findings);
    let properties = Properties::new()
        .with("members", index.count())
        .with_some("dialect", dialect)
        .with_some("label", label)
        .with_some("pax", global);
    let links = follow_links(&hard_links, &index, &tree)?;
    let (source, limits) = (source.clone(), *limits);
    Ok(Opened { source, limits, index, tree, links, properties, findings })
}

/// A hard link means the latest member of that path before it, which may be a link too.
fn follow_links(numbers: &[u32], index: &Index, tree: &PathTree) -> Result<Vec<(u32, u32)>> {
    let mut links = Vec::new();
    for &number in numbers {
        if let Some(target) = tree.latest_before(index.get(number)?.target, number) {
            links.push((number, holder_of(&links, target)));
        }
    }
    Ok(links)
}

struct Gathering {
    index: Index,
    tree: TreeBuilder,
    hard_links: Vec<u32>,
    code_page: Option<CodePage>,
    defaults: Defaults,
    dialect: Option<&'static str>,
    label: Option<String>,
    global: Option<Value>,
}

impl Gathering {
    fn add(&mut self, place: u64, member: &Member) -> Result<()> {
        match member.header.flag {
            flag::LABEL => self.label = Some(printed(&member.path)),
            flag::GLOBAL_PAX => {
                self.defaults = self.defaults.changed_by(&member.pax);
                self.global = member.pax_records();
            }
            _ => return self.add_entry(place, member),
        }
        Ok(())
    }

    fn add_entry(&mut self, place: u64, member: &Member) -> Result<()> {
        match member.pax.records().next() {
            Some(_) => self.dialect = Some("pax"),
            None => _ = self.dialect.get_or_insert(member.header.dialect()),
        }
        let (kind, attributes) = (member.kind(), member.pax.attributes());
        let (times, owner) = member.metadata(self.defaults);
        let layout = Layout::of(member).filter(|_| kind == NodeKind::File);
        let [path, target] = [&member.path, &member.target].map(|stored| match self.code_page {
            Some(page) if str::from_utf8(stored).is_err() => {
                page.name(stored).to_bytes().into_owned().into()
            }
            _ => Cow::Borrowed(&stored[..]),
        });
        let mut traits = Traits::empty();
        traits.set(Traits::HARD_LINK, member.is_hard_link());
        traits.set(Traits::IN_PIECES, layout.is_some());
        traits.set(Traits::HAS_ATTRIBUTES, !attributes.is_empty());
        let summary = Summary {
            place,
            data_start: member.stored.start,
            len: match kind {
                NodeKind::File => layout.map_or(member.stored_len(), |layout| layout.len),
                NodeKind::Symlink => target.len() as u64,
                _ => 0,
            },
            kind,
            traits,
            mode: member.header.mode.get(),
            owner,
            times,
            attributes: (!attributes.is_empty()).then(|| self.index.keep(attributes)).flatten(),
            name: last_part(&path).into(),
            target: if kind == NodeKind::Symlink || member.is_hard_link() { &target } else { &[] },
        };
        let number = self.index.count();
        self.hard_links.extend(member.is_hard_link().then_some(number));
        self.tree.spend(self.index.push(&summary)?)?;
        self.tree.add(&path, kind == NodeKind::Directory, number)
    }
}
