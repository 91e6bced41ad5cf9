#!/usr/bin/env python3
"""Prints src/text/mac_code_pages.rs from Python's codecs."""
import unicodedata

PAGES: list[tuple[int, str, str]] = [
    (10004, "arabic", "mac_arabic"),
    (10006, "greek", "mac_greek"),
    (10010, "romanian", "mac_romanian"),
    (10029, "centraleurope", "mac_latin2"),
    (10079, "icelandic", "mac_iceland"),
    (10081, "turkish", "mac_turkish"),
    (10082, "croatian", "mac_croatian"),
]


def literal(character: str) -> str:
    is_plain = character.isalpha() and unicodedata.bidirectional(character) == "L"
    return f"'{character}'" if is_plain else f"'\\u{{{ord(character):x}}}'"


print("//! Mac code pages that the web does not know, as `testdata/make/mac_code_pages.py` prints them.")
print("\n/// The number, the label after `mac`, and the characters of the bytes from 0x80 on.")
print("#[rustfmt::skip]\npub(super) static MAC_CODE_PAGES: &[(u16, &str, [char; 128])] = &[")
for number, label, codec in PAGES:
    print(f'    ({number}, "{label}", [')
    for start in range(128, 256, 8):
        print("       ", *(literal(it) + "," for it in bytes(range(start, start + 8)).decode(codec)))
    print("    ]),")
print("];")
