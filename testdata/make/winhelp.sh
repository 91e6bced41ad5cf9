#!/bin/sh
# Makes testdata/winhelp. Needs halibut, mscompress and xz.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
out=$here/../winhelp
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
cd "$work"
export TZ=UTC LC_ALL=C.UTF-8

{
    cat <<'END'
\cfg{input-charset}{UTF-8}

\title Trench <manual>

\copyright Copyright nobody & co.

\C{digging} Digging

A \i{trowel} is \e{small}; see \k{layer150}. Café <script>alert(1)</script>.

\b First bullet

\c code   line

END
    # Enough for many blocks, and for trees of several pages.
    for number in $(seq 300); do
        printf '\\H{layer%s} Layer %s\n\n' "$number" "$number"
        printf 'The \\i{find %s} lay in stratum %s.\n\n' "$number" "$number"
    done
} >manual.but
halibut --winhelp=manual.hlp manual.but
xz -9e <manual.hlp >"$out/manual.hlp.xz"

{ printf '%20s' ''; seq -f 'line %g' 3000; } >lines.txt
mscompress lines.txt
xz -9e <lines.txt_ >"$out/lines.tx_.xz"
