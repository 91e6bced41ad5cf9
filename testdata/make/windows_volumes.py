#!/usr/bin/env python3
"""Makes testdata/windows_volumes and testdata/laptop.E01. libbde must read each volume back.

Needs root, FUSE, ntfs-3g, dosfstools, mtools, e2fsprogs, gdisk, qemu-utils and ewf-tools, and the
Python packages cryptography and libbde-python.
"""

import lzma
import os
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import bitlocker
import pybde
from bitlocker import AREA, CHUNK, MOVED, REGIONS_SPACE, VISTA_AREA, Volume

DATA = Path(__file__).resolve().parent.parent
OUT = DATA / "windows_volumes"
KIB, MIB = 1 << 10, 1 << 20
PASSWORD = "Kelle \u00e4\u20ac"
RECOVERY = [
    "000011-720885-135795-246807-000000-597531-111111-360448",
    "471207-278498-422125-177177-561902-537405-468006-693451",
]


def shell(script: str) -> str:
    return subprocess.check_output(["bash", "-euc", script], text=True)


def lines(size: int) -> bytes:
    return b"".join(b"%07d\n" % number for number in range(size // 8))


def small_fat(sector: int) -> bytes:
    """A file in the first 16 KiB, room for BitLocker, and 8 KiB of text at the end."""
    Path("find.txt").write_bytes(lines(4000))
    geometry = {512: "-R 16 -r 16", 4096: "-R 1 -r 128"}[sector]
    shell(
        f"rm -f fat; mkfs.fat -C -a -f 1 -s 1 -S {sector} {geometry} --invariant fat 256;"
        "MTOOLS_SKIP_CHECK=1 mcopy -i fat find.txt ::"
    )
    return Path("fat").read_bytes()[: -8 * KIB] + lines(8 * KIB)


def small_volumes() -> Iterator[tuple[str, Volume]]:
    startup, space = [bitlocker.startup_key()], 16 * KIB
    # Cut down to what a test needs, since ciphertext does not compress.
    used = space + 3 * AREA + MOVED
    whole = {sector: small_fat(sector) for sector in (512, 4096)}
    fats = {sector: fat[:used] + fat[-4 * KIB :] for sector, fat in whole.items()}
    for sector, fat in fats.items():
        save(f"plain-{sector}", fat)
        for method in bitlocker.METHODS:
            yield f"{method}-{sector}", Volume(fat, space, startup, method, sector)
    fat = fats[512]
    secrets = [bitlocker.password(PASSWORD), *map(bitlocker.recovery_password, RECOVERY)]
    yield "protectors", Volume(fat, space, [bitlocker.tpm(), *secrets, *startup])
    yield "suspended", Volume(fat, space, [bitlocker.tpm(), bitlocker.clear_key()])
    yield "to-go", Volume(fat, space, startup, "cbc-128", style="to-go")
    yield "paused", Volume(fat, space, startup, "diffuser-128", encrypted_size=used + KIB)

    save("plain-used-space", whole[512])
    chunks = {MOVED, len(whole[512]) - CHUNK}
    yield "used-space", Volume(whole[512], space, startup, encrypts=chunks.__contains__)
    unlocked = [bitlocker.clear_key()]
    yield (
        "used-space-suspended",
        Volume(whole[512], space, unlocked, "diffuser-256", encrypts=chunks.__contains__),
    )

    # The start of an NTFS, up to its first records.
    shell("truncate -s 2M vista; mkntfs -FQq -c 4096 vista 2> /dev/null")
    ntfs = bytearray(Path("vista").read_bytes()[: 20 * KIB] + bytes(3 * VISTA_AREA))
    ntfs[40:48] = (len(ntfs) // 512 - 1).to_bytes(8, "little")
    save("plain-vista", bytes(ntfs))
    yield "vista", Volume(bytes(ntfs), 20 * KIB, startup, "diffuser-128", style="vista")


def confirmed(name: str, volume: Volume, password: str | None = None) -> bytes:
    encrypted = volume.encrypted()
    Path("volume").write_bytes(encrypted)
    reader = pybde.volume()
    if password:
        reader.set_password(password)
    else:
        reader.read_startup_key(str(OUT / "startup.BEK"))
    reader.open("volume")
    # It misreads a range that begins inside a sector.
    offsets = range(0, len(encrypted), volume.sector)
    read = bytearray().join(reader.read_buffer_at_offset(volume.sector, at) for at in offsets)
    if volume.style == "vista":
        # It leaves the cluster of the MFT's mirror blank.
        read[56:64] = volume.plain[56:64]
    if read != volume.plain:
        raise SystemExit(f"libbde reads other bytes from {name}")
    reader.close()
    return encrypted


def save(name: str, image: bytes) -> None:
    (OUT / f"{name}.img.xz").write_bytes(lzma.compress(image, preset=9 | lzma.PRESET_EXTREME))


LAPTOP_FILES = r"""
mkdir -p guest/etc mnt
printf '127.0.0.1\tlocalhost\n127.0.1.1\tguest\n' > guest/etc/hosts
truncate -s 2M guest.raw
echo 'start=2048, type=83' | sfdisk -q guest.raw
mke2fs -qF -t ext4 -O ^has_journal,^resize_inode -N 16 -d guest -E offset=1048576 guest.raw 1M
qemu-img convert -O vhdx -o block_size=1M guest.raw guest.vhdx

truncate -s 6M ntfs
mkntfs -FQq -c 4096 -L Windows ntfs 2> /dev/null
ntfs-3g -o no_detach ntfs mnt > /dev/null 2>&1 &
trap 'umount mnt; wait' EXIT
until mountpoint -q mnt; do kill -0 $!; sleep 0.05; done
mkdir -p mnt/Windows/System32/drivers/etc mnt/Users/zoe/Documents 'mnt/System Volume Information'
head -c "$ROOM" /dev/zero > 'mnt/System Volume Information/FVE2'
printf '127.0.0.1 localhost\r\n::1 localhost\r\n' > mnt/Windows/System32/drivers/etc/hosts
cp --sparse=always guest.vhdx mnt/Users/zoe
cd mnt/Users/zoe
printf 'Open the second trench on Monday.\r\n' > notes.txt
printf 'layer,find\r\n1,coin\r\n2,sherd\r\n3,flint\r\n' > Documents/finds.csv
printf 'The coin was not in layer 1.\r\n' > Documents/draft.txt
rm Documents/draft.txt
cd ../../..
"""
LAPTOP_DISK = r"""
truncate -s 9M disk.raw
sgdisk -n 1:2048:+1M -t 1:ef00 -c '1:EFI system partition' \
    -n 2:4096:+6M -t 2:0700 -c '2:Basic data partition' disk.raw
mkfs.fat -C -n SYSTEM efi 1024
printf 'Not a boot loader.\r\n' > readme.txt
mmd -i efi ::EFI ::EFI/Boot
mcopy -i efi readme.txt ::EFI/Boot
dd if=efi of=disk.raw bs=1M seek=1 conv=notrunc status=none
dd if=volume of=disk.raw bs=1M seek=2 conv=notrunc status=none
ewfacquire -uq -c best -d sha1 -f encase6 -C 2024-17 -E 1 -D Laptop -t laptop disk.raw
"""


def laptop() -> None:
    room = 3 * AREA + MOVED + REGIONS_SPACE
    shell(f"ROOM={room}\n{LAPTOP_FILES}")
    runs = shell("ntfsinfo -v -F '/System Volume Information/FVE2' ntfs")
    [cluster] = re.findall(rf"0x0\s+(0x\w+)\s+{room // CHUNK:#x}\n", runs)
    ntfs = Path("ntfs").read_bytes()
    upper_case = ntfs.index("".join(map(chr, range(97))).encode("utf-16-le") + b"A\0")

    mft = int.from_bytes(ntfs[48:56], "little") * CHUNK

    def encrypts(at: int) -> bool:
        """To keep the image small, nearly blank chunks, spare records and $UpCase stay plain."""
        is_dull = 0 <= at - upper_case < 128 * KIB or 16 * KIB <= at - mft < 64 * KIB
        return len(set(ntfs[at : at + CHUNK])) > 4 and not is_dull

    secrets = [bitlocker.password("trowel"), bitlocker.recovery_password(RECOVERY[1])]
    volume = Volume(ntfs, int(cluster, 16) * CHUNK, secrets, encrypts=encrypts)
    volume.description = "LAPTOP Windows 5/12/2024"
    confirmed("laptop", volume, "trowel")
    shell(LAPTOP_DISK)
    (DATA / "laptop.E01").write_bytes(Path("laptop.E01").read_bytes())


def main() -> None:
    OUT.mkdir(exist_ok=True)
    (OUT / "startup.BEK").write_bytes(bitlocker.startup_key_file())
    with tempfile.TemporaryDirectory() as work:
        os.chdir(work)
        for name, volume in small_volumes():
            save(name, confirmed(name, volume))
        laptop()


if __name__ == "__main__":
    main()
