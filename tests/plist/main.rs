//! Property lists: those that Python and libplist wrote, and built ones for what they do not write.

#[path = "../common/mod.rs"]
mod common;

use common::{Files, has_finding, open_bytes, sample, withstands_damage};
use sondage::container::plist::{Plist, Value};
use sondage::{ErrorKind, OpenOptions, Source, Timestamp};

/// The values in `testdata/make/plist.sh`.
const LINES: &str = r#".site = "Çatalhöyük 🏺 <\"&\">\x0a"
."" = ""
.numbers[0] = 0
.numbers[1] = 255
.numbers[2] = 65535
.numbers[3] = 4294967295
.numbers[4] = -1
.numbers[5] = -9223372036854775808
.numbers[6] = 18446744073709551615
.numbers[7] = 1.5
.flags[0] = true
.flags[1] = false
.dug = 1961-05-17T08:30:59Z
.finds.short = <00ff> in data/1-short.bin
.finds.long = <256 bytes> in data/2-long.bin
.empty[0] = []
.empty[1] = {}
"#;

fn list(name: &str) -> Vec<u8> {
    sample(&format!("plist/{name}.plist"))
}

fn parse(bytes: impl AsRef<[u8]>) -> sondage::Result<Value> {
    Plist::open(&Source::from_bytes(bytes.as_ref().to_vec()).into()).map(|it| it.value().clone())
}

fn lines(bytes: impl AsRef<[u8]>) -> String {
    let evidence = open_bytes(bytes.as_ref().to_vec()).unwrap();
    assert_eq!(evidence.format(), "plist");
    String::from_utf8(evidence.entry("/values.txt").unwrap().read().unwrap()).unwrap()
}

/// A binary list of these objects, with references of one byte. The first is the root.
fn binary(objects: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let (mut bytes, mut table) = (b"bplist00".to_vec(), Vec::new());
    for object in objects {
        table.extend((bytes.len() as u32).to_be_bytes());
        bytes.extend(object.as_ref());
    }
    let numbers = [objects.len() as u64, 0, bytes.len() as u64].map(u64::to_be_bytes);
    [&bytes, &table, &[0, 0, 0, 0, 0, 0, 4, 1][..], numbers.as_flattened()].concat()
}

#[test]
fn reads_every_type_from_two_writers() {
    for name in ["python-xml", "python-binary", "libplist-xml", "libplist-binary"] {
        assert_eq!(lines(list(name)), LINES, "{name}");
        let long = open_bytes(list(name)).unwrap().entry("/data/2-long.bin").unwrap();
        assert_eq!(long.read().unwrap(), (0..=255).collect::<Vec<u8>>());
    }
}

#[test]
fn values_are_typed_and_are_properties() {
    let value = parse(list("python-binary")).unwrap();
    let numbers = value.get("numbers").and_then(Value::as_array).unwrap();
    assert_eq!((numbers[4].as_u64(), numbers[6].as_u64()), (None, Some(u64::MAX)));
    assert_eq!(value.get("finds").and_then(|it| it.get("short")?.as_data()), Some(&[0, 255][..]));
    assert_eq!(value.get("dug"), Some(&Value::Date(Timestamp::from_unix(-272_215_741))));
    let shown = open_bytes(list("python-xml")).unwrap().layers()[0].properties();
    assert_eq!(shown.get("encoding"), Some(&"xml".into()));
    assert!(shown.get("value").unwrap().to_string().contains("dug: 1961-05-17T08:30:59Z"));
}

#[test]
fn reads_uids_fractions_and_wide_tables() {
    assert_eq!(lines(list("archive")), ".root = uid 300\n.at = 1999-12-31T23:59:59.250000Z\n");
    assert_eq!(parse(list("archive-xml")).unwrap().get("root"), Some(&Value::Uid(300)));
    let sherds = (0..7000).map(|number| Value::String(format!("sherd {number}")));
    assert_eq!(parse(list("wide")).unwrap(), Value::Array(sherds.collect()));
}

#[test]
fn a_path_enters_a_list_inside_a_list() {
    for name in ["nested", "nested-ascii"] {
        let inner = open_bytes(list(name)).unwrap().entry("/data/1-inner.bin/values.txt").unwrap();
        assert_eq!(inner.read().unwrap(), b".depth = 2\n");
    }
}

#[test]
fn reads_text_in_any_marked_encoding() {
    let xml = String::from_utf8(list("python-xml")).unwrap();
    for (text, expected) in [(xml.as_str(), LINES), ("\"é\" = \"🏺\";", ".é = \"🏺\"\n")] {
        let marked = format!("\u{feff}{text}");
        assert_eq!(lines(&marked), expected);
        for unit in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(lines(marked.encode_utf16().flat_map(unit).collect::<Vec<_>>()), expected);
        }
    }
    let legacy = b"{ a = \"caf\x8e\"; }";
    assert_eq!(lines(legacy), ".a = \"café\"\n");
    assert!(has_finding(&open_bytes(legacy.to_vec()).unwrap(), "Mac Roman"));
    let undeclared = b"<plist><string>caf\xe9</string></plist>";
    assert!(has_finding(&open_bytes(undeclared.to_vec()).unwrap(), "U+FFFD"));
    let declared = [&b"<?xml version='1.0' encoding='ISO-8859-1'?>"[..], undeclared].concat();
    assert_eq!(lines(declared), ". = \"café\"\n");
}

#[test]
fn reads_the_looser_forms_of_xml() {
    let text = "\n<!-- c --><plist><array><integer> -0x10 </integer><real>-infinity</real>\
        <date>0000-12-30T00:00:00Z</date><date>2020-02Z</date><data>A\n Q</data>\
        <string>a<![CDATA[<]]>&#x42;</string></array></plist>";
    let expected = "[0] = -16\n[1] = -inf\n[2] = 0000-12-30T00:00:00Z\n\
        [3] = 2020-02-01T00:00:00Z\n[4] = <01> in data/1.bin\n[5] = \"a<B\"\n";
    assert_eq!(lines(text), expected);
}

#[test]
fn reads_ascii_with_escapes_and_gnustep_types() {
    let text = r#"// !$*UTF8*$!
        { a /* c */ = ( x/y.z, '\341\101\375\Ud83c\Udffa\t\é', <0a 1B>, ); alone;
          b = (<*I-87>, <*R3.1>, <*BY>, <*D2011-11-28 09:21:30 +0130>, <[AQI=]>); }"#;
    let expected = r#".a[0] = "x/y.z"
.a[1] = "ÆAÿ🏺\x09é"
.a[2] = <0a1b> in data/1-a.bin
.alone = "alone"
.b[0] = -87
.b[1] = 3.1
.b[2] = true
.b[3] = 2011-11-28T07:51:30Z
.b[4] = <0102> in data/2-b.bin
"#;
    assert_eq!(lines(text), expected);
    let broken = Files::one("a.plist", b"{ a = b;\n c = d\n e = f; }".to_vec());
    assert!(broken.evidence("a.plist").unwrap_err().to_string().contains("line 3"));
}

#[test]
fn an_ascii_list_can_be_longer_than_a_probe_sees() {
    let entries = "\"key\" = \"value; more\"; /* a\ncomment */\n".repeat(5000);
    assert_eq!(lines(&entries).lines().count(), 5000);
    assert_eq!(open_bytes(format!("{entries}?").into()).unwrap().format(), "raw");
}

#[test]
fn other_text_is_not_claimed() {
    let disk = [&b"{ a = b; }"[..], &[0; 1 << 17]].concat();
    let others = [
        "",
        "{}",
        "{\"a\": 1}",
        "[1, 2]",
        "word",
        "\"a\"",
        "(a, b)",
        "x = 1;\ny = \"2\";",
        "/* licence */",
        "body { color: red; }",
        "# Disk DescriptorFile\nversion=1\n",
        "<?xml version=\"1.0\"?><plistening/>",
        "<html><plist/></html>",
    ];
    for other in others.map(str::as_bytes).into_iter().chain([&disk[..]]) {
        let format = Files::one("file", other.to_vec()).evidence("file").map(|it| it.format());
        assert_ne!(format.ok(), Some("plist"), "{}", other[..other.len().min(40)].escape_ascii());
    }
    let named = Files::one("a.strings", b"x = y;".to_vec());
    assert_eq!(named.evidence("a.strings").unwrap().format(), "plist");
}

#[test]
fn a_bad_value_spoils_only_itself() {
    let xml = b"<plist><array><integer>x</integer><date>1</date><true/></array></plist>".to_vec();
    let looped = binary(&[&b"\xa3\x00\x63\x01"[..], b"\x09"]);
    for bytes in [xml, looped] {
        let value = parse(&bytes).unwrap();
        use Value::{Boolean, Unreadable};
        assert!(matches!(value.as_array(), Some([Unreadable(_), Unreadable(_), Boolean(true)])));
        assert_eq!(
            open_bytes(bytes).unwrap().findings().iter().filter(|it| it.is_damage()).count(),
            2
        );
    }
}

#[test]
fn sharing_and_nesting_are_bounded() {
    let doubling: Vec<_> = (1..=60).map(|next| [0xa2, next, next]).chain([[9; 3]]).collect();
    assert_eq!(parse(binary(&doubling)).unwrap_err().kind(), ErrorKind::Limit);
    assert_eq!(parse("(".repeat(100_000)).unwrap_err().kind(), ErrorKind::Limit);
    assert!(parse(format!("<plist>{}", "<array>".repeat(100_000))).is_err());
    let deep: Vec<_> = (1..=255).map(|next| [0xa1, next]).chain([[9; 2]]).collect();
    assert_eq!(lines(binary(&deep)), format!("{} = true\n", "[0]".repeat(255)));

    let long_key = format!("{{ {} = ({}); }}", "k".repeat(20_000), "a,".repeat(20_000));
    let listed = open_bytes(long_key.into()).unwrap().entry("/values.txt");
    assert_eq!(listed.unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn shared_data_is_one_file() {
    let shared = binary(&[&b"\xa2\x01\x01"[..], b"\x41\x07"]);
    assert_eq!(lines(shared), "[0] = <07> in data/1.bin\n[1] = <07> in data/1.bin\n");
}

#[test]
fn withstands_damaged_lists() {
    for name in ["python-xml", "python-binary", "nested-ascii"] {
        withstands_damage(&Files::one("a.plist", list(name)), "a.plist", &OpenOptions::new());
    }
}

#[test]
fn a_set_is_an_array_and_the_marker_between_them_is_nothing() {
    let set = binary(&[&[0xc1, 1][..], &[0x09]]);
    assert_eq!(parse(set).unwrap(), Value::Array(vec![Value::Boolean(true)]));
    assert_eq!(parse(binary(&[[0xb0]])).unwrap_err().kind(), ErrorKind::Corrupt);
}

#[test]
fn a_carriage_return_in_xml_is_kept() {
    let list = "<plist>\r\n<dict>\r\n<key>Icon\r</key><string>a\r\nb<![CDATA[\r]]></string></dict></plist>";
    let entry = ("Icon\r".into(), Value::String("a\r\nb\r".into()));
    assert_eq!(parse(list).unwrap(), Value::Dictionary(vec![entry]));
}
