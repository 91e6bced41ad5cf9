"""Writes AFF4 volumes into the current folder with pyaff4. tests/ewf2/aff4.rs knows what went in."""

import hashlib
import io
import logging
import sys
import types
from typing import Any

import rdflib
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes


class Xts:
    """What pyaff4 uses of CryptoPlus, which does not run on Python 3."""

    def __init__(self, keys: tuple[bytes, bytes], _mode: None) -> None:
        self.key = algorithms.AES(b"".join(keys))

    def encrypt(self, data: bytes, tweak: bytes) -> bytes:
        return bytes(Cipher(self.key, modes.XTS(tweak.ljust(16, b"\0"))).encryptor().update(data))

    def decrypt(self, data: bytes, tweak: bytes) -> bytes:
        return bytes(Cipher(self.key, modes.XTS(tweak.ljust(16, b"\0"))).decryptor().update(data))


def load_pyaff4() -> Any:
    stand_in: Any = types.SimpleNamespace(python_AES=types.SimpleNamespace(new=Xts, MODE_XTS=None))
    sys.modules["CryptoPlus"] = sys.modules["CryptoPlus.Cipher"] = stand_in
    return __import__("pyaff4.container")


pyaff4 = load_pyaff4()
lexicon, rdfvalue = pyaff4.lexicon, pyaff4.rdfvalue


def text(lines: int) -> bytes:
    return b"".join(b"%07d " % (line // 64) for line in range(lines))


NOISE = b"".join(hashlib.sha256(bytes([number])).digest() for number in range(128))
DISK = text(2048) + bytes(8192) + NOISE + text(192)
FILES = {
    "top/small": text(10),
    "top/empty": b"",
    "top/in/a bé%20.txt": text(20),
    "top/in/a bé .txt": text(30),
    "top/in/long": text(9000),
    "top/in/same": text(9000),
    "C:\\Users\\note": text(40),
}


def add_hashes(resolver: Any, volume: Any, name: Any, data: bytes) -> None:
    for kind, digest in ((rdfvalue.MD5Hash, hashlib.md5), (rdfvalue.SHA512Hash, hashlib.sha512)):
        resolver.Add(volume, name, rdfvalue.URN(lexicon.standard.hash), kind(digest(data).hexdigest()))


def write_disk(name: str, method: str) -> None:
    """A map with a gap, whose later part is stored first."""
    with pyaff4.data_store.MemoryDataStore() as resolver:
        path = rdfvalue.URN.FromFileName(name)
        resolver.Set(lexicon.transient_graph, path, lexicon.AFF4_STREAM_WRITE_MODE, rdfvalue.XSDString("truncate"))
        with pyaff4.zip.ZipFile.NewZipFile(resolver, pyaff4.version.aff4v10, path) as volume:
            image, mapped, stored = (volume.urn.Append(part) for part in ("image", "map", "stream"))
            with pyaff4.aff4_image.AFF4Image.NewAFF4Image(resolver, stored, volume.urn) as stream:
                stream.chunk_size, stream.chunks_per_segment, stream.compression = 1024, 4, method
                stream.Write(DISK[24576:] + DISK[:16384])
            with pyaff4.aff4_map.AFF4Map.NewAFF4Map(resolver, mapped, volume.urn) as extents:
                extents.AddRange(24576, 0, len(DISK) - 24576, stored)
                extents.AddRange(0, len(DISK) - 24576, 16384, stored)
            resolver.Add(volume.urn, image, lexicon.AFF4_TYPE, rdfvalue.URN(lexicon.standard.Image))
            resolver.Add(volume.urn, image, rdfvalue.URN(lexicon.standard.dataStream), mapped)
            add_hashes(resolver, volume.urn, image, DISK)


def add_files(volume: Any, write: Any) -> None:
    volume.maxSegmentResidentSize = 4096
    for path, data in FILES.items():
        name = write(path, io.BytesIO(data), len(data))
        add_hashes(volume.resolver, volume.urn, name, data)
        volume.resolver.Set(volume.urn, name, rdfvalue.URN(lexicon.AFF4_STREAM_SIZE), rdfvalue.XSDInteger(len(data)))
        time = rdfvalue.XSDDateTime("2020-01-02T03:04:05.678901+02:00")
        volume.resolver.Add(volume.urn, name, rdfvalue.URN(lexicon.standard11.lastWritten), time)


def write_files(name: str) -> None:
    with pyaff4.data_store.MemoryDataStore() as resolver:
        path = rdfvalue.URN.FromFileName(f"{name}.aff4")
        with pyaff4.container.Container.createURN(resolver, path, encryption=name == "encrypted") as volume:
            if name == "encrypted":
                volume.setPassword("secret")
                inner = volume.getChildContainer()
                add_files(inner, inner.writeLogicalStream)
            elif name == "deduplicated":
                add_files(volume, volume.writeLogicalStreamHashBased)
            else:
                add_files(volume, volume.writeLogicalStream)


def main() -> None:
    # pyaff4 gives text to rdflib as bytes, which only the version that it asks for decodes.
    rdfvalue.XSDString.GetRaptorTerm = lambda self: rdflib.Literal(
        self.SerializeToString().decode(), datatype=self.datatype
    )
    logging.getLogger("rdflib").setLevel(logging.ERROR)
    pyaff4.keybag.iterations = 10
    for method in ("snappy", "lz4", "zlib", "stored"):
        write_disk(f"{method}.aff4", getattr(lexicon, f"AFF4_IMAGE_COMPRESSION_{method.upper()}"))
    for name in ("files", "deduplicated", "encrypted"):
        write_files(name)


if __name__ == "__main__":
    main()
