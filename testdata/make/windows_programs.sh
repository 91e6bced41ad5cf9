#!/bin/sh
# Makes testdata/windows_programs. Needs MinGW's windres, cpp and Python.
# With SONDAGE set to the program, it also checks that the decompiled script gives the same file.
set -eu
out=$(cd "$(dirname "$0")/.." && pwd)/windows_programs
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
cd "$work"
compile() { x86_64-w64-mingw32-windres --preprocessor=cpp -O res "$1" "$2"; }

python3 - <<'END'
from struct import pack
def dib(height: int) -> bytes:
    header = pack("<IiiHH6I", 40, 16, height, 1, 1, 0, 0, 0, 0, 0, 0)
    return header + b"\0\0\0\0\xff\xff\xff\0" + bytes(range(height * 4))
open("a.bmp", "wb").write(b"BM" + pack("<III", 14 + len(dib(16)), 0, 62) + dib(16))
for name, kind, fields in ("a.ico", 1, (2, 0, 1, 1)), ("a.cur", 2, (0, 0, 3, 5)):
    header = pack("<3H4B2H2I", 0, kind, 1, 16, 16, *fields, len(dib(32)), 22)
    open(name, "wb").write(header + dib(32))
END
cat >app.rc <<'SCRIPT'
#pragma code_page(65001)
LANGUAGE 9, 1
1 ICON "a.ico"
2 CURSOR "a.cur"
L"../../UP" BITMAP "a.bmp"
3 MENU BEGIN
  POPUP "&File" BEGIN POPUP "Recent" BEGIN MENUITEM "One", 11, GRAYED END END
  MENUITEM SEPARATOR
  MENUITEM "Help", 12, HELP
END
4 MENUEX BEGIN POPUP "Odd", 20, 0, 0, 77 BEGIN MENUITEM "Radio", 21, 0x200, 8 END END
5 DIALOG (-1), 2, 100, 50 CAPTION "Grüße 世界" FONT 8, "Helv" MENU 3 BEGIN
  DEFPUSHBUTTON "OK", 1, 1, 2, 30, 14
  CONTROL 1, -1, "static", 3 | NOT 0x10000000, 5, 6, 7, 8
END
6 DIALOGEX 0, 0, 90, 40, 9 EXSTYLE 8 CLASS "OWN" FONT 9, "Tahoma", 700, 1, 2 BEGIN
  CONTROL "Bar", 70000, "msctls_progress32", 0, 1, 2, 3, 4, 5, 6 BEGIN 1, 2 END
  LTEXT "Last", 2, 1, 2, 3, 4
END
7 ACCELERATORS BEGIN
  "a", 30
  0x70, 31, VIRTKEY, SHIFT, CONTROL
END
STRINGTABLE BEGIN
  17, "plain"
  18, """\n#include ""/etc/passwd""\n?\077/\\"
  19, L"\xd800\x202e\x0000z"
END
1 VERSIONINFO FILEVERSION 1, 2, 3, 4 FILEOS 4 BEGIN
  BLOCK "StringFileInfo" BEGIN BLOCK "040904b0" BEGIN VALUE "CompanyName", "Trench ©" END END
  BLOCK "VarFileInfo" BEGIN VALUE "Translation", 0x409, 1200 END
END
L"A\n#error B" L"../KIND" BEGIN "own data" END
LANGUAGE 7, 1
STRINGTABLE BEGIN 17, "schlicht" END
SCRIPT
compile app.rc app.res
cp a.bmp a.ico a.cur app.res "$out"

if [ -n "${SONDAGE:-}" ]; then
    "$SONDAGE" extract app.res -o tree
    (cd tree && compile resources.rc ../again.res)
    cmp app.res again.res
fi
