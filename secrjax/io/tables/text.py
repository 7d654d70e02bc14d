"""Bytes to text, whatever the encoding and line end."""

import codecs
import re
import unicodedata
from os import PathLike
from pathlib import Path

from secrjax.data.limits import MOST_FILE_BYTES
from secrjax.errors import DataError, LimitError, suggestion
from secrjax.io import account
from secrjax.io.problems import doubt
from secrjax.io.tables.code_pages import code_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_FULL_WIDTH = re.compile("[\uff01-\uff5e]+")
_STRAY = "secrjax-cp1252"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Read the few bytes of a UTF-8 file that another editor left in the Windows code page."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY, _as_cp1252)


def existing_file(path: str | PathLike[str]) -> Path:
    """`path`, if it is a file that can be opened."""
    if not isinstance(path, str | PathLike):
        raise DataError(f"Expected the path of a file, not {path!r:.60}.")
    file = Path(path)
    try:
        file = file.expanduser()
        if file.is_dir():
            raise DataError(f"{file} is a folder; name a file in it.")
        if not file.exists():
            neighbours = sorted(other.name for other in file.parent.glob("*") if other.is_file())
            hint = suggestion(file.name, neighbours) if neighbours else "Check the path."
            raise DataError(f"{file}: there is no such file. {hint}")
        file.open("rb").close()
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"{file!s:.200} cannot be opened: {getattr(error, 'strerror', error)}.") from None
    return file


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The content of a file that is within the limit on size."""
    file = existing_file(path)
    if (size := file.stat().st_size) > MOST_FILE_BYTES:
        raise LimitError(f"{file.name} holds {size:,} bytes; the limit is {MOST_FILE_BYTES:,}.")
    return file.read_bytes()


def read_text(path: str | PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, with "\\n" for every line end. The encoding is detected unless given."""
    return decode(read_bytes(path), Path(path).name, encoding)


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """`content` as text, with plain spaces and line ends. `name` is what an error calls it."""
    errors = "strict" if encoding else _STRAY
    encoding = encoding or _encoding(content)
    try:
        text = content.decode(encoding, errors if encoding == "utf-8" else "strict")
    except LookupError:
        raise DataError(f'encoding = "{encoding}" is not known; try "utf-8" or "cp1252".') from None
    except UnicodeError:
        raise DataError(f"{name} is not {encoding} text. Save it as UTF-8, or give `encoding`.") from None
    text = text.rstrip("\x1a\x00")
    guessed = errors == _STRAY and not encoding.startswith("utf")
    if control := _CONTROLS.search(text):
        line = len(re.findall("\r*\n|\r", text[: control.start()])) + 1
        raise DataError(
            f"{name}, line {line}: the control character {control[0]!r} shows that this is not plain text. "
            "Remove it, or save the table as CSV."
        )
    unusual = r"[^\x00-\x7f]{2,}\w*" if encoding == "cp1252" else r"[^\x00-\x7f]+\w*"
    if guessed and (word := re.search(unusual, text)):
        doubt(
            f'{name} was read as {encoding}, which gives "{word[0]:.40}". If that is wrong, give `encoding`.'
        )
    elif guessed:
        account.assume(f"{name} was read as {encoding}.")
    return plain(re.sub("\r*\n|\r", "\n", text) if "\r" in text else text)


def plain(text: str) -> str:
    """`text` with one spelling of each letter, digit, space and minus sign, and no invisible marks."""
    if text.isascii():
        return text
    text = _FULL_WIDTH.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
    return _SPACES.sub(" ", _INVISIBLE.sub("", unicodedata.normalize("NFC", text))).replace("\u2212", "-")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if content.isascii() or content.startswith(codecs.BOM_UTF8):
        return "utf-8"
    text = content.decode("utf-8", "ignore")
    stray = len(content) - len(text.encode())
    accented = len(text) - len(text.encode("ascii", "ignore"))
    return "utf-8" if stray * 4 <= accented else code_page(content)
