"""Files: atomic writes, and `.npz` archives of versioned sections that are read without pickle.

A section called `name` is the JSON text `name_header` and the arrays `name_*`. One file can hold several.
"""

import glob
import json
import math
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from io import BytesIO
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike, NDArray

PathLike = str | os.PathLike[str]
# The archive of a pickle or a stream is held in memory.
Location = PathLike | BytesIO

MAX_BYTES = 32 << 30
_MAX_HEADER_BYTES = 256 << 20
_MAX_DEFLATE_RATIO = 1100  # the algorithm cannot exceed 1032


class FormatError(ValueError):
    """A file cannot be read; the message already names the file and the cause."""


def check_path(path: object, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f"{name} must be a file name, not {path!r}.")
    return Path(path).expanduser()


def check_writable(path: PathLike) -> Path:
    """Return `path` if a file can be created there."""
    file = check_path(path)
    if file.is_dir():
        raise IsADirectoryError(f"Cannot write {file}: it is a directory.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {file}: the directory {file.parent} does not exist.")
    if file.exists() and not file.is_file():
        raise OSError(f"Cannot write {file}: it is not a regular file.")
    if not os.access(file.parent, os.W_OK) or (file.exists() and not os.access(file, os.W_OK)):
        raise PermissionError(f"Cannot write {file}: permission denied.")
    return file


@contextmanager
def write_atomically(path: PathLike) -> Iterator[IO[bytes]]:
    """Write to a neighbouring file that replaces `path` once it is complete and on disk."""
    file = check_writable(path).resolve()
    start = f".{file.name[:100]}."
    draft = file.with_name(f"{start}{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if file.exists():
            shutil.copymode(file, draft)
        os.replace(draft, file)
        # A process that was killed in a write has left its draft behind.
        for stale in file.parent.glob(f"{glob.escape(start)}{'[0-9a-f]' * 8}.tmp"):
            with suppress(OSError):
                stale.unlink()
    finally:
        draft.unlink(missing_ok=True)


def section(name: str, version: int, header: Mapping[str, Any], **arrays: NDArray) -> dict[str, NDArray]:
    """The arrays that store `header` (plain JSON values) and `arrays` under `name`."""
    text = json.dumps({"version": version, **header}).encode()
    return {f"{name}_{key}": a for key, a in {"header": np.frombuffer(text, np.uint8), **arrays}.items()}


def write_archive(path: Location, *sections: Mapping[str, NDArray]) -> None:
    arrays: dict[str, Any] = {key: array for part in sections for key, array in part.items()}
    with nullcontext(path) if isinstance(path, BytesIO) else write_atomically(path) as stream:
        np.savez(stream, allow_pickle=False, **arrays)


def is_archive(path: PathLike) -> bool:
    """Whether the file starts as a zip archive does, however it goes on."""
    with check_path(path).open("rb") as stream:
        return stream.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


class Archive:
    """An open `.npz` file, whose arrays are checked before memory is allocated for them."""

    def __init__(self, file: Path, members: zipfile.ZipFile, stored: int) -> None:
        self.file = file
        self._members = members
        size = sum(member.file_size for member in members.infolist())
        if size > MAX_BYTES:
            raise FormatError(f"{file} holds {size / 2**30:,.0f} GiB; the limit is {MAX_BYTES >> 30} GiB.")
        if size > _MAX_DEFLATE_RATIO * stored:
            raise ValueError(f"it claims to hold {size:,} bytes")

    def has(self, name: str) -> bool:
        """Whether the section `name` is present."""
        return f"{name}_header.npy" in self._members.namelist()

    def header(self, name: str, version: int) -> dict[str, Any]:
        """The header of the section `name`, which must not be newer than `version`."""
        if not self.has(name):
            raise FormatError(f"{self.file} holds no {name} written by qiskit-lindblad.")
        if self._members.getinfo(f"{name}_header.npy").file_size > _MAX_HEADER_BYTES:
            raise ValueError(f"its header is larger than {_MAX_HEADER_BYTES >> 20} MiB")
        header = json.loads(self.array(f"{name}_header", np.uint8, (None,)).tobytes())
        found = header["version"]
        if type(found) is not int or found < 1:
            raise ValueError(f"its format version is {found!r}")
        if found > version:
            raise FormatError(
                f"{self.file} has {name} format version {found}, which is newer than the version {version} "
                "that this release reads. Upgrade qiskit-lindblad."
            )
        return header

    def array(self, key: str, dtype: DTypeLike, shape: tuple[int | None, ...]) -> NDArray:
        """The array `key`, which must have this type and shape; `None` stands for any length."""
        if f"{key}.npy" not in self._members.namelist():
            raise KeyError(key)
        member = self._members.getinfo(f"{key}.npy")
        with self._members.open(member) as stream:
            old = npy.read_magic(stream) == (1, 0)
            found, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
            fits = len(found) == len(shape) and all(b in (None, a) for a, b in zip(found, shape, strict=True))
            if not fits or not np.can_cast(kind, dtype, "equiv"):
                wanted = str(shape).replace("None", "any")
                raise ValueError(f"{key} is {kind} of shape {found}, not {np.dtype(dtype)} of shape {wanted}")
            if math.prod(found) * kind.itemsize != member.file_size - stream.tell():
                raise ValueError(f"{key} claims the shape {found} but has {member.file_size:,} bytes")
            stream.seek(0)
            return np.asarray(npy.read_array(stream, allow_pickle=False), dtype=dtype, order="C")


@contextmanager
def open_archive(path: Location) -> Iterator[Archive]:
    """Open an archive. Whatever goes wrong while its contents are read becomes a `FormatError`."""
    if isinstance(path, BytesIO):
        file = Path(getattr(path, "name", "The pickle"))
        size = path.seek(0, os.SEEK_END)
    elif is_archive(path := check_path(path)):
        file = path
        size = path.stat().st_size
    else:
        raise FormatError(f"{path} is not an .npz file written by qiskit-lindblad.")
    try:
        with zipfile.ZipFile(path) as members:
            yield Archive(file, members, size)
    except FormatError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TokenError) as error:
        raise FormatError(f"{file} is truncated or damaged ({error}).") from error
    except KeyError as error:
        raise FormatError(f"{file} is damaged: {error} is missing.") from error
    except (ValueError, TypeError, IndexError, OverflowError) as error:
        raise FormatError(f"{file} is damaged: {str(error).rstrip('.')}.") from error
