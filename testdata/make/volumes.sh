#!/usr/bin/env bash
# Makes testdata/volumes: disks, each with the number, offset and size of its partitions as partx
# or parted reads them. Needs root, loop devices, fdisk, gdisk, parted and e2fsprogs.
set -euo pipefail
out=$(cd "$(dirname "$0")/.." && pwd)/volumes
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
cd "$work"

# disk NAME SECTOR-SIZE COMMAND...: runs the command on a loop device, with the script on its input.
disk() {
    local name=$1 size=$2 device
    shift 2
    truncate -s 8M "$name.img"
    device=$(losetup -f --show -b "$size" "$name.img")
    "$@" "$device" > /dev/null 2>&1 || true
    partx -g -b -o NR,START,SIZE,TYPE "$device" |
        awk '$4 != "0x5" { print $1, $2 * 512, $3 }' > "$out/$name.partitions"
    losetup -d "$device"
}
for size in 512 2048 4096; do
    disk "mbr-$size" $size sfdisk <<'END'
label: dos
label-id: 0x1234abcd
start=1MiB, size=1MiB, type=83, bootable
start=3MiB, size=5MiB, type=5
start=4MiB, size=512KiB, type=7
start=6MiB, size=512KiB, type=82
END
    disk "gpt-$size" $size sgdisk -U 11111111-2222-3333-4444-555555555555 \
        -n 3:1M:+1M -t 3:ef00 -c 3:"démarrage" -u 3:aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee -n 1:4M:+2M
done
disk hybrid 512 sgdisk -n 1:1M:+1M -n 2:2M:+1M -h 2

# With no extended record, only the file system shows the sector size.
disk mbr-primary-4096 4096 sfdisk <<< 'start=1MiB, size=1MiB, type=83'
mke2fs -qF -E offset=1048576 mbr-primary-4096.img 1M

truncate -s 8M apm.img
parted -s apm.img mklabel mac mkpart primary hfs 1MiB 3MiB name 2 Archive mkpart primary ext2 4MiB 5MiB
parted -sm apm.img unit B print | awk -F: '$1 ~ /^[2-9]$/ { print $1, $2 + 0, $4 + 0 }' > "$out/apm.partitions"

# A slice whose label has a, b and e, with a file system in e.
truncate -s 8M bsd.img
sfdisk -q bsd.img <<< 'start=2048, type=a5'
printf '%s\n' b y n a 2064 +1023 n b 4096 +2047 n e 8192 +4095 t a 7 t b 1 t e 11 w r w | fdisk bsd.img > /dev/null 2>&1 || true
mke2fs -qF -E offset=$((8192 * 512)) bsd.img 2M
partx -g -b -o NR,START,SIZE bsd.img | awk '$1 > 4 { print $2 * 512, $3 }' > "$out/bsd.partitions"

for image in *.img; do
    xz -9e < "$image" > "$out/$image.xz"
done
