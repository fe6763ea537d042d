"""The one place where users' files are opened and decoded."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from tallywatt.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Read as Windows-1252, other code pages give long runs of accents, or signs in the middle of a word.
# UTF-8 with one damaged byte gives the pairs that its other accents become.
_NOT_WESTERN = re.compile(r"[\xc0-\xff]{4}|[^\W\d][\xa1-\xac\xaf\xb1\xb3\xb9\xbc-\xbf][a-z]|\xc3[\xa0-\xbf]")
_CODE_PAGES = r"(?:windows|cp|iso|latin|euc|gb|big|shift|koi)[\w-]*"


def named_path(folder: Path, written: str) -> Path:
    """Return a path that a file in `folder` names. A file that was written on Windows should run anywhere."""
    return folder / written.replace("\\", "/")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot be read: {cause}. Check the path.") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: it is larger than the limit of {max_bytes // 2**20} MiB.")
    return raw


def read_text(path: Path, max_bytes: int) -> str:
    return decode(read_bytes(path, max_bytes), path)


def decode(raw: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Western European Windows text. Every line end becomes a line feed."""
    marked = _marked_encoding(raw)
    try:
        text = raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        text = raw.decode("cp1252", errors="replace")
        if "\0" not in text and (marked or "\ufffd" in text or _NOT_WESTERN.search(text)):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}: line {line} is in an unknown encoding or damaged. Save the file as UTF-8."
            ) from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged. Save it again as UTF-8 text.")
    # A second mark is left when a tool adds one to a file that has one. Ctrl-Z ends files joined by `copy`.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if declared := re.match(rb"\s*<\?xml [^>]{0,99}encoding=[\"']([\w-]+)", raw):
        name = declared[1].decode().lower()
        # Editors save as UTF-8 without changing the declaration, so it counts only for other bytes.
        if re.fullmatch(_CODE_PAGES, name) and raw.decode(errors="ignore").encode() != raw:
            with suppress(LookupError):
                return codecs.lookup(name).name
    # UTF-16 without a mark: every other byte of Latin text is zero.
    even, odd = raw[0:200:2], raw[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None
