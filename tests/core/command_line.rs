//! The command as examiners and scripts meet it.

use std::io::Read;
use std::process::{Command, Output, Stdio};

use serde_json::{Value, json};

use crate::common::{Files, sample, sha256, sondage, testdata};
use crate::ewf::set;

fn on_sample(command: &str, arguments: &[&str]) -> Output {
    sondage(&testdata(""), &[&[command, "sample.E01"], arguments].concat())
}

fn objects(output: &Output) -> Vec<Value> {
    let lines = str::from_utf8(&output.stdout).unwrap().lines();
    lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn ls_json_has_the_documented_keys() {
    let output = on_sample("ls", &["-r", "--json", "--hash", "sha256"]);
    assert_eq!(output.status.code(), Some(0));
    let listed = objects(&output);
    let find = |path: &str| listed.iter().find(|object| object["path"] == path).unwrap();
    assert_eq!(
        *find("/p1"),
        json!({"path": "/p1", "type": "volume", "size": 8 << 20, "id": 1, "offset": 1 << 20})
    );
    assert_eq!(find("/p1/etc/hosts")["sha256"], sha256(b"127.0.0.1 localhost\n"));
    assert_eq!(find("/p1/etc/hosts")["mode"], 0o644);
    assert_eq!(find("/p1/home/analyst/latest")["target"], "notes/trench.txt");
    assert_eq!(find("/p2")["error"], "no known structure was found");
}

#[test]
fn cat_takes_files_volumes_ranges_and_ids() {
    assert_eq!(
        on_sample("cat", &["/p1/etc/hosts", "--offset", "10", "--length", "5"]).stdout,
        b"local"
    );
    assert_eq!(
        on_sample("cat", &["/p1", "--offset", "0x438", "--length", "2"]).stdout,
        [0x53, 0xef]
    );
    assert_eq!(
        sha256(&on_sample("cat", &[]).stdout).as_bytes(),
        sample("sample.sha256").trim_ascii()
    );
    let id = objects(&on_sample("info", &["/p1/etc/hosts", "--json"]))[0]["id"].to_string();
    assert_eq!(on_sample("cat", &["/p1", "--id", &id]).stdout, b"127.0.0.1 localhost\n");
}

#[test]
fn info_and_verify_describe_the_image() {
    let info = &objects(&on_sample("info", &["--json"]))[0];
    assert_eq!((&info["format"], &info["size"]), (&json!("ewf"), &json!(12 << 20)));
    assert_eq!(info["layers"][0]["properties"]["case_number"], "2026-001");
    assert_eq!(info["volumes"][0]["layers"][0]["properties"]["label"], "root");
    assert!(String::from_utf8(on_sample("info", &[]).stdout).unwrap().contains("└─ gpt"));

    let verified = &objects(&on_sample("verify", &["--json", "--hash", "sha256"]))[0];
    let computed =
        verified["checks"].as_array().unwrap().last().unwrap()["computed"].as_str().unwrap();
    assert_eq!(
        (&verified["passed"], computed.as_bytes()),
        (&json!(true), sample("sample.sha256").trim_ascii())
    );
}

#[test]
fn the_exit_status_tells_failure_from_wrong_usage() {
    assert_eq!(on_sample("cat", &["/p1/absent"]).status.code(), Some(1));
    assert_eq!(on_sample("cat", &["/p1/home/analyst/latest"]).status.code(), Some(1));
    assert_eq!(on_sample("ls", &["--hash", "crc"]).status.code(), Some(2));
    assert_eq!(on_sample("ls", &["--format", "trowel"]).status.code(), Some(2));
    let unknown = sondage(&testdata(""), &["ls", "sample.sha256"]);
    assert_eq!(unknown.status.code(), Some(1));
    assert!(String::from_utf8(unknown.stderr).unwrap().contains("no known structure"));
}

#[test]
fn a_salvage_lists_each_range_and_exits_with_1() {
    let folder = tempfile::tempdir().unwrap();
    set().without("set.E02").write_to(folder.path());
    let refused = sondage(folder.path(), &["export", "set.E01", "-o", "disk"]);
    assert_eq!((refused.status.code(), folder.path().join("disk").exists()), (Some(1), false));
    let salvaged = sondage(folder.path(), &["export", "set.E01", "-o", "disk", "--salvage"]);
    assert_eq!(salvaged.status.code(), Some(1));
    let said = String::from_utf8(salvaged.stderr).unwrap();
    assert!(said.contains("written as zeros: bytes ") && said.contains("set.E02"), "{said}");
    assert_eq!(
        folder.path().join("disk").metadata().unwrap().len(),
        sample("ewf/large.raw").len() as u64
    );
}

#[test]
fn no_control_character_is_printed() {
    let folder = tempfile::tempdir().unwrap();
    let files = Files::samples("ext", &["ext3.img"]);
    files
        .edited("ext3.img", |bytes| crate::common::put(bytes, 1024 + 120, "\x1b[2J\u{9b}\x7f"))
        .write_to(folder.path());
    for command in [
        "ls -rl",
        "ls -r --json",
        "info",
        "info --json",
        "timeline",
        "cat /\x1b[0m",
        "extract -o out",
    ] {
        let mut arguments: Vec<&str> = command.split(' ').collect();
        arguments.insert(1, "ext3.img");
        let output = sondage(folder.path(), &arguments);
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            !text.is_empty() && !text.contains(|it: char| it.is_control() && it != '\n'),
            "{command}"
        );
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sondage"));
    command.arg("cat").arg(testdata("sample.E01")).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[cfg(unix)]
#[test]
fn a_low_descriptor_limit_does_not_matter() {
    let (folder, disk) = (tempfile::tempdir().unwrap(), crate::common::noise(1, 300 << 10));
    crate::ewf_builder::segments(&disk, 1).write_to(folder.path());
    let script = ["-c", "ulimit -n 12 && exec \"$0\" cat x.E01", env!("CARGO_BIN_EXE_sondage")];
    assert!(
        Command::new("sh").args(script).current_dir(folder.path()).output().unwrap().stdout == disk
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_output_is_a_clear_error() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sondage"));
    let full = std::fs::File::create("/dev/full").unwrap();
    let output = command.arg("cat").arg(testdata("sample.E01")).stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8(output.stderr).unwrap().contains("No space left"));
}

#[cfg(unix)]
#[test]
fn cat_of_a_whole_disk_takes_its_password_from_a_pipe() {
    use std::io::Write;

    let folder = tempfile::tempdir().unwrap();
    Files::samples("virtual_disks", &["luks-xts.qcow2", "original.raw"]).write_to(folder.path());
    let mut command = Command::new(env!("CARGO_BIN_EXE_sondage"));
    command.arg("cat").arg(folder.path().join("luks-xts.qcow2"));
    command.args(["--password-file", "/dev/stdin"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"trowel\n").unwrap();
    assert!(child.wait_with_output().unwrap().stdout == sample("virtual_disks/changed.raw"));
}
