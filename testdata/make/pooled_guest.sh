#!/bin/busybox sh
# The first and only program of the machine that pooled.sh boots.
/bin/busybox --install -s /bin
export PATH=/sbin:/bin MDADM_NO_UDEV=1 DM_DISABLE_UDEV=1
ln -s /bin/busybox /sbin/modprobe
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
depmod
modprobe -a crc32c_generic virtio_pci virtio_blk loop linear raid0 raid1 raid10 raid456 dm-raid \
    dm-mirror dm-snapshot dm-thin-pool dm-zero dm-crypt
cat > /etc/lvm/lvm.conf <<'END'
activation { udev_sync = 0 udev_rules = 0 monitoring = 0 }
devices { obtain_device_list_from_udev = 0 pv_min_size = 512 scan_lvs = 0 }
global { thin_check_executable = "" }
backup { backup = 0 archive = 0 }
END

# begin NAME KIB...: attaches a blank member of each size, from /dev/loop0 on.
begin() {
    name=$1 members= files= count=0
    shift
    echo "$name"
    for size; do
        truncate -s "${size}K" /member$count
        losetup /dev/loop$count /member$count
        members="$members /dev/loop$count" files="$files /member$count" count=$((count + 1))
    done
    echo $(stat -c %s $files) > "/out/$name.txt"
}
finish() {
    mdadm -q --stop --scan
    sleep 0.3
    for member in $members; do losetup -d "$member"; done
    cat $files > "/out/$name"
    rm $files
}
# fill PATTERN DEVICE [DD-OPTION...]
fill() {
    local from=$1 to=$2
    shift 2
    head -c "$(blockdev --getsize64 "$to")" "/$from" > /piece
    dd if=/piece of="$to" bs=4096 conv=fsync,notrunc status=none "$@"
}
# record PATH DEVICE
record() {
    blockdev --flushbufs "$2"
    echo "$(sha256sum < "$2" | cut -c -64) $1" >> "/out/$name.txt"
}
# create DEVICE OPTIONS MEMBER...
create() {
    local device=$1 options=$2
    shift 2
    mdadm -q --create "$device" --run --homehost=any --name="${device#/dev/}" -n $# $options "$@"
    # Without udev, the node of an array that was stopped does not always come back.
    [ -b "$device" ] || mknod "$device" b 9 "${device#/dev/md}"
    mdadm --wait "$device"
}
# array NAME OPTIONS KIB...
array() {
    local title=$1 options=$2
    shift 2
    begin "md-$title" "$@"
    create /dev/md0 "$options" $members
    fill old /dev/md0
    record / /dev/md0
    finish
}
encrypt() {
    printf secret | cryptsetup luksFormat -q --type luks1 -c aes-cbc-plain64 -s 128 \
        --pbkdf-force-iterations 1000 --align-payload 8 "$1" -
    # The unused slots are random, and would not compress.
    dd if=/dev/zero of="$1" bs=4096 seek=17 count=112 conv=fsync status=none
    printf secret | cryptsetup open --key-file - "$1" clear
}
mkdir -p /run/cryptsetup /run/mdadm

small="-e 1.2 --data-offset=64K"
three="320 320 320" four="320 320 320 320" five="320 320 320 320 320"
array linear "$small -l linear" 300 410 350
array linear-rounded "-e 0.90 -l linear --rounding=128" 450 600
array raid0-1.0 "-e 1.0 -l 0 -c 16" $three
for layout in original alternate; do
    array raid0-$layout "$small -l 0 -c 16 -p $layout" 500 300 420 500
done
for version in 0.90 1.0; do
    array raid1-$version "-e $version -l 1" 330 400
done
array raid1-1.1 "-e 1.1 --data-offset=64K -l 1" 330 400
array raid4 "$small -l 4 -c 16" $four
array raid5-0.90 "-e 0.90 -l 5 -c 16" $three
for layout in la ra ls rs parity-first parity-last; do
    array raid5-$layout "$small -l 5 -c 16 -p $layout" $four
    array raid6-$layout "$small -l 6 -c 16 -p $layout" $five
done
array raid6-ddf "$small -l 6 -c 16 -p ddf-N-restart" $four
for layout in n2 f2 o2 n3 f3 o3; do
    array raid10-$layout-even "$small -l 10 -c 16 -p $layout" $four
    array raid10-$layout-odd "$small -l 10 -c 16 -p $layout" 340 340 340 340 340
done

for level in 1 5; do
    begin md-raid$level-stale $three
    create /dev/md0 "$small -l $level $([ $level = 5 ] && echo -c 16)" $members
    fill old /dev/md0
    mdadm -q /dev/md0 --fail /dev/loop0
    fill new /dev/md0
    record / /dev/md0
    finish
done

begin md-raid5-rebuilding $three
create /dev/md0 "$small -l 5 -c 16" missing /dev/loop1 /dev/loop2
fill old /dev/md0
echo 256 > /sys/block/md0/md/sync_max
mdadm -q /dev/md0 --add /dev/loop0
sleep 3
record / /dev/md0
finish

begin md-raid1-bad-blocks 2048 2048
create /dev/md0 "-e 1.2 -l 1 --size=256K" $members
fill old /dev/md0
start=$(cat /sys/block/md0/md/dev-loop0/offset)
echo "$((start + 16)) 8" > /sys/block/md0/md/dev-loop0/bad_blocks
fill old /dev/md0 count=1
record / /dev/md0
mdadm -q --stop /dev/md0
fill new /dev/loop0 seek=$((start / 8 + 2)) count=1
finish

begin md-on-md $four
create /dev/md0 "-e 1.0 -l 1" /dev/loop0 /dev/loop1
create /dev/md1 "-e 1.0 -l 1" /dev/loop2 /dev/loop3
create /dev/md2 "$small -l 0 -c 16" /dev/md0 /dev/md1
fill old /dev/md2
record / /dev/md2
mdadm -q --stop /dev/md2
finish

begin md-in-luks 320 1344
encrypt /dev/loop1
create /dev/md0 "$small -l linear" /dev/loop0 /dev/mapper/clear
fill old /dev/md0 count=66
record / /dev/md0
mdadm -q --stop /dev/md0
cryptsetup close clear
finish

# group MEMBER...
group() {
    lvm vgcreate -qq -s 64k --metadatasize 128k --dataalignment 64k vg "$@"
}
# volume NAME OPTION...
volume() {
    local title=$1
    shift
    lvm lvcreate -qq -y -Wn -n "$title" "$@" && fill old "/dev/vg/$title"
}
finish_group() {
    for title; do record "/$title" "/dev/vg/$title"; done
    lvm vgchange -qq -an vg
    finish
}

begin lvm-plain 2048 2048 2048
lvm pvcreate -qq --metadatasize 128k --dataalignment 64k --pvmetadatacopies 2 /dev/loop0
lvm pvcreate -qq --metadatasize 128k --dataalignment 64k /dev/loop1
lvm pvcreate -qq --dataalignment 64k --pvmetadatacopies 0 --labelsector 3 /dev/loop2
lvm vgcreate -qq -s 64k vg $members
volume first -l 3 vg /dev/loop0
volume spanned -l 4 vg /dev/loop0:10-11 /dev/loop1:5-6
volume striped -l 6 -i 3 -I 16k vg
lvm lvextend -qq -l +4 -i 2 -I 8k vg/striped
fill old /dev/vg/striped
lvm lvcreate -qq -n zeros -l 2 --type zero vg
finish_group first spanned striped zeros

begin lvm-raid 4096 4096 4096 4096 4096
group $members
volume mirror -l 3 --type mirror -m 1 vg
volume raid1 -l 3 --type raid1 -m 1 vg
kinds="raid0 raid4 raid5 raid5_la raid5_ra raid5_rs raid5_n raid6"
for kind in $kinds; do
    volume "$kind" -l 6 --type "$kind" -i 3 -I 16k vg
done
volume raid10 -l 4 --type raid10 -i 2 -I 16k vg
sleep 2
finish_group mirror raid1 raid10 $kinds

begin lvm-stale 2048 2048 2048
group $members
volume raid1 -l 3 --type raid1 -m 1 vg /dev/loop0 /dev/loop1
volume raid5 -l 4 --type raid5 -i 2 -I 16k vg
sleep 2
lvm vgchange -qq -an vg
losetup -d /dev/loop0
lvm vgchange -qq -ay --activationmode degraded vg
fill new /dev/vg/raid1
fill new /dev/vg/raid5
losetup /dev/loop0 /member0
finish_group raid1 raid5

begin lvm-snapshot 4096
group $members
volume origin -l 24 vg
lvm lvcreate -qq -s -n before -l 26 -c 4k vg/origin
lvm lvcreate -qq -s -n overflowed -l 1 -c 4k vg/origin
# More chunks than one table of exceptions holds.
fill new /dev/vg/origin seek=20 count=300
fill new /dev/vg/before seek=2 count=3
finish_group origin before

begin lvm-thin 8192
group $members
lvm lvcreate -qq -y -T -l 24 -c 64k --poolmetadatasize 2m --poolmetadataspare n vg/pool
lvm lvcreate -qq -T -V 2m -n thin vg/pool
fill old /dev/vg/thin seek=100 count=40
fill old /dev/vg/thin count=20
lvm lvcreate -qq -s -kn -n copy vg/thin
fill new /dev/vg/thin seek=110 count=30
volume base -l 4 vg
lvm lvchange -qq -an -pr vg/base
lvm lvcreate -qq -s -n outer --thinpool pool vg/base
lvm lvextend -qq -l +2 vg/outer
fill new /dev/vg/outer seek=20 count=2
lvm lvchange -qq -ay vg/base
finish_group thin copy base outer

begin md-on-lvm 2048
group $members
lvm lvcreate -qq -n left -l 5 vg
lvm lvcreate -qq -n right -l 5 vg
create /dev/md0 "-e 1.0 -l 0 -c 16" /dev/vg/left /dev/vg/right
fill old /dev/md0
record /left/ /dev/md0
mdadm -q --stop /dev/md0
finish_group

begin luks-in-lvm-on-md 3072 3072
create /dev/md0 "-e 1.0 -l 1" $members
group /dev/md0
lvm lvcreate -qq -n locked -l 20 vg
encrypt /dev/vg/locked
fill old /dev/mapper/clear count=2
record /locked/ /dev/mapper/clear
cryptsetup close clear
finish_group

tar cf /dev/vda out
sync
poweroff -f
