"""What is inside users' files. Compression and archives are undone as a stream, so nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..errors import InputError, printable

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_BYTES = 4 * 2**30
_BLOCK = 2**24
_TRUSTED = 2**28  # past so many bytes, content of unknown length is measured before more is kept
_BOMB_RATIO = 100  # logs shrink 5 to 30 times; what shrinks more is so uniform that its start tells its length
_MAX_DEPTH = 5
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
}
_DAMAGE = EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, tarfile.TarError, zipfile.BadZipFile, ValueError
_BESIDE_THE_DATA = re.compile(r"(?i)(^|/)(__MACOSX/|\.[^./]|(readme|licen[cs]e)[^/]*$|thumbs\.db$|desktop\.ini$)")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}

# A name for messages, and the content in blocks. These must be read before the next file is asked for.
Content = tuple[str, Iterator[bytes]]


def contents(paths: Sequence[Path], most: int = MAX_BYTES, archives: bool = True) -> Iterator[Content]:
    """Each file, or each file in it if it is a zip or tar archive. More than `most` bytes in all are refused."""
    unpacker = _Unpacker(most, archives)
    for path in paths:
        yield from unpacker.file(path)


def joined(blocks: Iterator[bytes]) -> bytes:
    """As `b"".join`, without holding the content twice."""
    whole = io.BytesIO()
    whole.writelines(blocks)
    return whole.getvalue()


def read_bytes(path: Path, most: int = MAX_BYTES) -> bytes:
    """The file's content, unpacked if it is compressed. More than `most` bytes are refused before they fill memory."""
    [content] = [joined(blocks) for _, blocks in contents([path], most, archives=False)]
    return content


def is_data(name: str) -> bool:
    """Whether a file in an archive or a folder is more than a note or a system's leftover."""
    return not _BESIDE_THE_DATA.search(name)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    damaged = InputError(f"{name}: the packed file is cut short or damaged; copy it again")
    try:
        yield
    except InputError:
        raise
    except RuntimeError:
        raise InputError(f"{name}: it has a password or a rare kind of compression; unpack it first") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") if error.strerror else damaged from None
    except _DAMAGE:
        raise damaged from None


class _Peeked(io.RawIOBase):
    """A stream whose first bytes can be looked at."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream
        self.head = self.unread = stream.read(512)

    def read(self, size: int = -1) -> bytes:
        first, self.unread = self.unread[:size], self.unread[size:]
        return first + self.stream.read(size - len(first))


class _Unpacker:
    def __init__(self, most: int, archives: bool, size: int = 0, measuring: bool = False) -> None:
        self.most, self.archives, self.size, self.measuring = most, archives, size, measuring

    def file(self, path: Path) -> Iterator[Content]:
        with _explained(str(path)), path.open("rb") as self.outer:
            self.path, self.before, self.measured = path, self.size, self.measuring
            self.stored = os.fstat(self.outer.fileno()).st_size
            self._check(self.size + self.stored)
            yield from self._opened(str(path), self.outer, 0)

    def _opened(self, name: str, stream: IO[bytes], depth: int) -> Iterator[Content]:
        if depth > _MAX_DEPTH:
            raise InputError(f"{name}: it is packed over {_MAX_DEPTH} times, the limit; unpack it first")
        peeked: Any = _Peeked(stream)
        for mark, unpack in _COMPRESSIONS.items():
            if re.match(mark, peeked.head):
                yield from self._opened(name, unpack(peeked), depth + 1)
                return
        if self.archives and peeked.head.startswith((b"PK\3\4", b"PK\5\6")):
            at_hand = depth == 0 and stream.seekable()
            yield from self._zip(name, stream if at_hand else io.BytesIO(joined(self._blocks(name, peeked))), depth)
        elif self.archives and peeked.head[257:263] in (b"ustar\0", b"ustar "):
            with tarfile.open(fileobj=peeked, mode="r|", bufsize=2**20) as archive:
                for member in archive:
                    if member.isfile() and is_data(member.name) and (inner := archive.extractfile(member)):
                        yield from self._opened(f"{name}/{member.name!a:.200}".replace("'", ""), inner, depth + 1)
                    else:
                        self._count(member.size)
            self._discard(name, peeked)  # a checksum comes last
        else:
            self.measured |= depth == 0
            yield name, self._blocks(name, peeked)

    def _zip(self, name: str, file: IO[bytes], depth: int) -> Iterator[Content]:
        with zipfile.ZipFile(file) as archive:
            self._check(self.size + sum(member.file_size for member in archive.infolist()))
            workbook = _WORKBOOK_PARTS & set(archive.namelist())
            for member in archive.infolist():
                if workbook:  # its reader unpacks it, so the sizes that it states are checked here
                    self._discard(name, archive.open(member))
                elif member.file_size and is_data(member.filename):
                    yield from self._opened(
                        f"{name}/{printable(member.filename):.200}", archive.open(member), depth + 1
                    )
        if workbook:
            file.seek(0)
            yield name, iter([file.read()])

    def _discard(self, name: str, stream: IO[bytes]) -> None:
        for _ in self._blocks(name, stream):
            pass

    def _blocks(self, name: str, stream: IO[bytes]) -> Iterator[bytes]:
        with _explained(name):
            while block := stream.read(_BLOCK):
                self._count(len(block))
                yield block

    def _count(self, size: int) -> None:
        self.size += size
        self._check(self.size)
        if self.size - self.before > _TRUSTED and self.outer.seekable():
            if (ratio := (self.size - self.before) / max(self.outer.tell(), 1)) > _BOMB_RATIO:
                self._check(int(ratio * self.stored))
            if not self.measured:
                self.measured = True
                for _, blocks in _Unpacker(self.most, self.archives, self.before, measuring=True).file(self.path):
                    sum(map(len, blocks))

    def _check(self, size: int) -> None:
        if size > self.most:
            limit = f"{self.most >> 30} GB" if self.most >> 30 else f"{self.most >> 20} MB"
            raise InputError(f"{self.path}: the content is over {limit}, the limit for such a file; use a part of it")
