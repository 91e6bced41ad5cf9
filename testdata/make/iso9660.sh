#!/bin/sh
# Makes testdata/iso9660. Needs xorriso, genisoimage and xz.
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

pack ./*.iso
