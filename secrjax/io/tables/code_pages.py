"""The legacy code page of text that is not Unicode.

Field files hold too few letters outside ASCII for statistics alone to tell the code pages apart.
"""

import codecs
import locale
import os
import re

_SHORT = 2000  # bytes outside ASCII, in distinct lines
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüýßœšžðþ"
_WESTERN = ("cp1252", "iso8859-1", "iso8859-15")
_BY_LANGUAGE = {
    "cp950": "zh_TW zh_HK",
    "gbk": "zh",
    "cp932": "ja",
    "cp949": "ko",
    "cp874": "th",
    "cp1250": "cs hr hu pl ro sk sl",
    "cp1251": "be bg mk ru uk",
    "cp1253": "el",
    "cp1254": "az tr",
    "cp1255": "he",
    "cp1256": "ar fa",
    "cp1257": "et lt lv",
}
# The pairs of bytes that stand for each script's everyday characters.
_EVERYDAY = {
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\x7e\x80-\xfc]",
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc5][\x40-\x7e\xa1-\xfe]",
}
_HANGUL = re.compile(rb"(?:[\x00-\x7f]|[\xb0-\xc8][\xa1-\xfe])*+")


def code_page(content: bytes) -> str:
    """The system's own for a short text that it decodes; else the one that the bytes suggest."""
    lines = b"\n".join(dict.fromkeys(line for line in content.splitlines() if not line.isascii()))[:1_000_000]
    high = len(re.findall(rb"[\x80-\xff]", lines))
    in_runs = len(re.findall(rb"[\x80-\xff]{3}", lines)) * 6 > high
    own = _system_page()
    if own and (high <= _SHORT or not in_runs) and _decodes(content, own):
        return own
    if (asian := _east_asian(lines)) and _decodes(content, asian):
        return asian
    if in_runs:
        from charset_normalizer import from_bytes

        if guess := from_bytes(lines).best():
            return guess.encoding
    return _latin(bytes(set(content) - set(range(128))))


def _system_page() -> str | None:
    """The page in which this computer's older programs save text. A Western one decodes anything."""
    for name in (locale.getpreferredencoding(False), locale.getencoding()):
        try:
            page = codecs.lookup(name).name
        except LookupError:
            continue
        if not page.startswith(("utf", "ascii")):
            return None if page in _WESTERN else page
    language = next(filter(None, map(os.environ.get, ("LC_ALL", "LC_CTYPE", "LANG"))), "")
    spoken = {language[:5], re.split("[_.]", language)[0]}
    return next((page for page, names in _BY_LANGUAGE.items() if spoken & set(names.split())), None)


def _decodes(content: bytes, page: str) -> bool:
    try:
        content.decode(page)
    except UnicodeError:
        return False
    return True


def _east_asian(lines: bytes) -> str | None:
    """The page in which nearly all is everyday characters, which stand apart from Latin words."""
    for page, pair in _EVERYDAY.items():
        if not _decodes(lines, page):
            continue
        text = lines.decode(page)
        letters = [letter.encode(page, "replace") for letter in re.findall(r"[^\x00-\x7f]", text)]
        everyday = sum(bool(re.fullmatch(pair, letter)) for letter in letters)
        if everyday >= max(0.8 * len(letters), 2) and not re.search(
            r"[a-z][^\x00-\x7f]|[^\x00-\x7f][a-z]", text
        ):
            korean = page == "gbk" and len(set(letters)) > 7 and _HANGUL.fullmatch(lines)
            cyrillic = page == "gbk" and len(set(letters)) > 3 and min(b"".join(letters)) >= 0xC0
            return None if cyrillic else "cp949" if korean else page
    return None


def _latin(accents: bytes) -> str:
    def letters(encoding: str) -> float:
        text = accents.decode(encoding, errors="replace")
        if "\ufffd" in text:
            return -1
        return sum(c in _WESTERN_LETTERS for c in text.lower()) + (encoding == "cp1252") * len(text) / 2

    page = max(("cp1252", "mac_roman", "cp850"), key=letters)
    seen = set(accents.decode(page).lower())
    # Turkish letters stand where Icelandic has ý, þ and ð, but Turkish has no acute accents.
    turkish = page == "cp1252" and seen & set("ýþð") and not seen & set("áéíóúæø")
    return "cp1254" if turkish else page
