//! `verify`.

use sondage::{Check, Damage, Properties, Result, Value, Verification};

use super::arguments::Verify;
use super::console::Console;
use super::progress;

pub(crate) fn verify(arguments: &Verify, console: &mut Console) -> Result<()> {
    let target = &arguments.target;
    let evidence = console.open(target)?.enter(&target.path)?;
    let job = progress::of_work(target.job());
    let verification = job.verify(&evidence, &arguments.hash)?;
    progress::end();
    if !verification.passed() {
        console.set_failed();
    }
    if arguments.json {
        console.print_json(&as_object(&verification))
    } else {
        print(&verification, console)
    }
}

fn print(verification: &Verification, console: &mut Console) -> Result<()> {
    let subject = |check: &Check| {
        let place = check.path().map(|path| format!(" of {path}")).unwrap_or_default();
        format!("{} {}{place}", check.format(), check.subject())
    };
    let widths = verification.checks().iter().map(|check| subject(check).chars().count());
    let width = widths.filter(|width| *width <= 40).max().unwrap_or(0);
    for check in verification.checks() {
        let line = format!("{:11}  {:width$}  {}", check.verdict(), subject(check), check.detail());
        console.print(format_args!("{}\n", line.trim_end()))?;
    }
    for damage in verification.damage() {
        console.print(format_args!("{:11}  {damage}\n", "damaged"))?;
    }
    for path in verification.damaged_paths() {
        console.print(format_args!("{:11}  {path}\n", "touches"))?;
    }
    let conclusion = match (verification.passed(), verification.has_checked()) {
        (false, _) => "verification FAILED",
        (true, true) => "verification passed",
        (true, false) => "nothing was verified",
    };
    console.print(format_args!("{conclusion}\n"))
}

pub(crate) fn as_object(verification: &Verification) -> Properties {
    let check = |check: &Check| -> Value {
        Properties::new()
            .with("format", check.format())
            .with("subject", check.subject())
            .with("verdict", check.verdict().to_string())
            .with("detail", check.detail())
            .with_some("path", check.path())
            .with_some("stored", check.stored())
            .with_some("computed", check.computed())
            .into()
    };
    let paths = verification.damaged_paths().iter().map(|path| Value::from(path.as_str()));
    Properties::new()
        .with("passed", verification.passed())
        .with("checked", verification.has_checked())
        .with("checks", verification.checks().iter().map(check).collect::<Vec<_>>())
        .with("damage", as_list(verification.damage()))
        .with("damaged_paths", paths.collect::<Vec<_>>())
}

pub(crate) fn as_list(damage: &[Damage]) -> Value {
    let as_object = |damage: &Damage| -> Value {
        let (offset, size) = (damage.range().start, damage.range().end - damage.range().start);
        Properties::new()
            .with("offset", offset)
            .with("size", size)
            .with("error", damage.error().message())
            .into()
    };
    Value::List(damage.iter().map(as_object).collect())
}
