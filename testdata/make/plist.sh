#!/bin/sh
# Makes testdata/plist. Needs libplist-utils, xz, and `pip install openstep-plist`.
set -eu
out=$(cd "$(dirname "$0")/.." && pwd)/plist
mkdir -p "$out"
cd "$out"
python3 - <<'PYTHON'
import datetime, openstep_plist, pathlib, plistlib

values = {
    "site": "Çatalhöyük 🏺 <\"&\">\n",
    "": "",
    "numbers": [0, 255, 65535, 2**32 - 1, -1, -(2**63), 2**64 - 1, 1.5],
    "flags": [True, False],
    "dug": datetime.datetime(1961, 5, 17, 8, 30, 59),
    "finds": {"short": b"\x00\xff", "long": bytes(range(256))},
    "empty": [[], {}],
}
nested = {"inner": plistlib.dumps({"depth": 2}, fmt=plistlib.FMT_BINARY)}
archive = {"root": plistlib.UID(300), "at": datetime.datetime(1999, 12, 31, 23, 59, 59, 250000)}
for name, value, encoding in [
    ("python-xml", values, plistlib.FMT_XML),
    ("python-binary", values, plistlib.FMT_BINARY),
    ("nested", nested, plistlib.FMT_BINARY),
    ("archive", archive, plistlib.FMT_BINARY),
    ("wide", [f"sherd {number}" for number in range(7000)], plistlib.FMT_BINARY),
]:
    pathlib.Path(f"{name}.plist").write_bytes(plistlib.dumps(value, fmt=encoding, sort_keys=False))
pathlib.Path("nested-ascii.plist").write_text(openstep_plist.dumps(nested, indent=2))
PYTHON
xz -9ef wide.plist
plistutil -i python-xml.plist -f bin -o libplist-binary.plist
plistutil -i python-binary.plist -f xml -o libplist-xml.plist
plistutil -i archive.plist -f xml -o archive-xml.plist
