#!/bin/sh
# Makes testdata/iso9660. Needs xorriso, genisoimage, ewfacquire and xz.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
out=$here/../iso9660
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
cd "$work"
export TZ=UTC LC_ALL=C.UTF-8
pack() { for file; do xz -9e <"$file" >"$out/$file.xz"; done; }
lines() { seq -f "$1 %g" "$2"; }
finish() {
    find "$1" -exec touch -h -d 2001-02-03T04:05:06Z {} +
    python3 "$here/manifest.py" "$1" >"$1.manifest"
    pack "$1.manifest"
}

mkdir -p plain/FOLDER
for number in $(seq 100); do echo "$number" >"plain/FOLDER/F$number.TXT"; done
lines readme 900 >plain/README
: >plain/EMPTY.DAT
finish plain
TZ=Asia/Kolkata genisoimage -quiet -no-pad -V TRENCH -o plain.iso plain

mkdir -p "joliet/A folder"
for name in "Mixed Case.txt" "Файл" "A folder/日本語.txt"; do lines "$name" 50 >"joliet/$name"; done
finish joliet
genisoimage -quiet -no-pad -J -input-charset utf-8 -o joliet.iso joliet

mkdir -p rock/1/2/3/4/5/6/7/8/9/10
echo deep >rock/1/2/3/4/5/6/7/8/9/10/deep
long=$(printf 'long%.0s' $(seq 60))
for name in "$long" case CASE "$(printf 'line\nbreak')"; do echo "$name" >"rock/$name"; done
{ lines packed 6000; head -c 100000 /dev/zero; echo end; } >rock/packed
chmod 4751 rock/case
ln -s /etc/../etc/./passwd rock/absolute
ln -s "../$long/$long" rock/far
mkfifo rock/fifo
finish rock
xorriso -report_about SORRY -outdev rock.iso -padding 0 -joliet on -compliance deep_paths_off \
    -rr_reloc_dir rr_moved -map rock / -chown 12 /case -- -chgrp 34 /case -- \
    -set_filter --zisofs /packed --
rm rock/far
genisoimage -quiet -no-pad -R -o rock-genisoimage.iso rock

# An MBR whose first partition is the whole disc, as on the boot images of Linux distributions.
mkdir boot
cp -R plain/. boot
{ head -c 64 /dev/zero; printf '\373\300\170\160'; head -c 1980 /dev/zero; } >boot/BOOT.BIN
# xorriso adds an Apple partition map only to boot code that begins as that of ISOLINUX does.
{ printf '\063\355'; printf '\220%.0s' $(seq 30); head -c 400 /dev/zero; } >mbr.bin
head -c 4096 /dev/zero >boot/EFI.IMG
bootable="-as mkisofs -quiet -no-pad -b BOOT.BIN -no-emul-boot -isohybrid-mbr mbr.bin"
xorriso $bootable -o isohybrid.iso boot
efi="-eltorito-alt-boot -e EFI.IMG -no-emul-boot -isohybrid-gpt-basdat"
xorriso $bootable $efi -o isohybrid-efi.iso boot
xorriso $bootable $efi -isohybrid-apm-hfsplus -o isohybrid-apm.iso boot

# A file with both forks, for HFS without a partition map and for Apple's extension of ISO 9660.
mkdir mac
python3 - <<'PYTHON'
import binascii, struct
header = struct.pack(">xB63s4s4s10xII31x2B", 6, b"FORKED", b"APPL", b"TEST", 4, 8, 129, 129)
header += struct.pack(">H2x", binascii.crc_hqx(header, 0))
open("mac/FORKED", "wb").write(header + b"data".ljust(128, b"\0") + b"resource".ljust(128, b"\0"))
PYTHON
genisoimage -quiet -no-pad -hfs --macbin -o hfs.iso mac
genisoimage -quiet -no-pad -r -apple --macbin -o apple.iso mac

# Three sessions, each of which adds a file. The first also stores a disc.
for number in 1 2 3; do mkdir "s$number" && echo "$number" >"s$number/file$number"; done
cp joliet.iso s1/stored.iso
# Adds the session of a folder to a disc, after a gap of so many sectors.
append() { disc=$1 folder=$2 start=$(($(stat -c %s "$1") / 2048 + $3))
    genisoimage -quiet -no-pad -R -J -V "$folder" -C "$previous,$start" -M "$disc" -o session "$folder"
    dd status=none if=session of="$disc" bs=2048 seek="$start"
    previous=$start; }
begin() { genisoimage -quiet -no-pad -R -J -V s1 -o "$1" s1; previous=0; }
begin sessions.iso && append sessions.iso s2 0 && append sessions.iso s3 0
begin sessions-cd.iso && append sessions-cd.iso s2 11400 && append sessions-cd.iso s3 6900
for folder in s1 s2 s3; do
    xorriso -report_about SORRY -dev sessions-xorriso.iso -padding 0 -joliet on -volid "$folder" \
        -map "$folder" / 2>/dev/null
done
# A gap too long to be searched, which only the image's table of sessions leads across.
begin far.raw && append far.raw s2 $((75 * 60 * 16 - $(stat -c %s far.raw) / 2048))
cat >far.cue <<'END'
FILE "far.raw" BINARY
REM SESSION 01
  TRACK 01 MODE1/2048
    INDEX 01 00:00:00
REM SESSION 02
  TRACK 02 MODE1/2048
    INDEX 01 16:00:00
END
ewfacquire -u -q -t far -f encase6 -c best -b 512 -m optical -P 2048 -T far.cue far.raw >/dev/null
pack far.E01

# Names that each tree shortens its own way, and entries that one tree is made to leave out.
medium=$(printf 'long%.0s' $(seq 20))
mkdir -p trees/both trees/no-joliet/inner trees/only-joliet/inner
for name in "1-$medium" "2-$medium" "a long name 1" "a long name 2" case CASE "Файл" "a b+c.tar.gz" .hidden; do
    mkdir "trees/$name" "trees/both/folder $name" "trees/both/d.$name"
    echo "$name" >"trees/$name/$name"
    : >"trees/both/$name"
done
ln trees/case/case trees/both/hard-link
ln -s case trees/both/link
for name in no-joliet/inner/file only-joliet/inner/file no-joliet.txt only-joliet.txt; do
    echo "$name" >"trees/$name"
done
: >trees/both/empty1 && : >trees/both/empty2
differ="-quiet -no-pad -J -input-charset utf-8"
hidden="-hide only-joliet* -hide empty1 -hide-joliet no-joliet* -hide-joliet empty2"
set -f
genisoimage $differ $hidden -R -o trees-rock.iso trees
genisoimage $differ $hidden -o trees-joliet.iso trees 2>/dev/null
xorriso -as mkisofs $differ $hidden -R -o trees-xorriso.iso trees
set +f

pack ./*.iso
