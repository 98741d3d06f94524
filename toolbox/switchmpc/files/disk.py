"""The one place that reads and writes bytes."""

import codecs
import errno
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import MissingFileError, ModelError

FilePath = str | os.PathLike[str]

# UTF-32 comes first, as its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Any bytes decode as Windows-1252. These are UTF-8 among stray bytes, or words of another script.
_OTHER_CODE_PAGE = re.compile(rb"[\xc2\xc3][\x80-\xbf]|[\x80-\xff]{4}")


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file's name, or a place in it, before the message of any :class:`ModelError`."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{where}: {error}") from error.__cause__


def read_bytes(path: FilePath, limit: int) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise ModelError("expected the path of a file")
    try:
        with open(path, "rb") as file:
            content = b"" if os.fstat(file.fileno()).st_size > limit else file.read(limit + 1)
            require_size(max(len(content), os.fstat(file.fileno()).st_size), limit)
    except FileNotFoundError:
        raise MissingFileError("no such file") from None
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from error
    if not content:
        raise ModelError("the file is empty")
    return content


def require_size(size: int, limit: int, what: str = "the file") -> None:
    if size > limit:
        raise ModelError(f"{what} is larger than the limit of {limit // 2**20} MiB")


def decode(content: bytes, encoding: str | None = None) -> str:
    """Go by a byte-order mark or by the zero bytes of UTF-16, then try UTF-8 and Windows-1252."""
    marked = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    head = content[:400]
    if not marked and head.count(0) * 4 > len(head):
        marked = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for name in [encoding] if encoding else marked or ["utf-8", "cp1252"]:
        try:
            text = content.decode(name)
        except LookupError:
            raise ModelError(f"unknown encoding {name!r}") from None
        except UnicodeError:
            continue
        if name == "cp1252" and not encoding and _OTHER_CODE_PAGE.search(content):
            break
        if "\0" not in text:
            text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise ModelError(f"this is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}; save it as UTF-8")


def write_atomically(path: FilePath, content: bytes) -> None:
    """Replace the file whole, or leave it as it was."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".switchmpc-{secrets.token_hex(8)}.tmp"
    # The new file takes the old one's place, which the old one's own permissions would not stop.
    if target.is_file() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "the file is read-only", os.fspath(path))
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        if draft.exists():
            draft.unlink()
