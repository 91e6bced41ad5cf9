#!/bin/sh
# Makes testdata/aff4 with pyaff4, in an environment of its own.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
python3 -m venv env
# The versions that pyaff4 asks for no longer build.
env/bin/pip install --quiet --no-deps pyaff4==0.34
env/bin/pip install --quiet aes-keywrap cryptography expiringdict fastchunking future hexdump html5lib \
    intervaltree lz4 passlib pybindgen pycryptodome pynacl python-dateutil python-snappy pytz pyyaml \
    rdflib setuptools six tzlocal
env/bin/python "$here/aff4_samples.py"
rm -rf "$here/../aff4" && mkdir "$here/../aff4"
for name in *.aff4; do xz <"$name" >"$here/../aff4/$name.xz"; done
