"""Turns a text file's bytes into text, however it was saved."""

import codecs
import re
from dataclasses import dataclass

import charset_normalizer

from app.domain.errors import refusal
from app.domain.wording import shown

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_NON_LATIN = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{4}")  # Latin scripts hardly ever have four accents in a row
_CONTROL = re.compile("[\x01-\x08\x0e-\x1a]")
_SURROGATE = re.compile("[\ud800-\udfff]")
_PADDING = re.compile(r'(?<!\x00)\x00++(?= *"?(?:[,;\t|\r\n]|\Z))|(?<![^\r\n])\x00+')
"""Fixed-width exports pad with NUL. One inside a value stays, for its reader to refuse."""
_SAMPLE_BYTES = 1 << 16


@dataclass(frozen=True, slots=True)
class DecodedText:
    """A file's text, with no byte-order mark and with `\\n` ending its lines."""

    text: str
    guessed_encoding: str | None
    """The code page, if the file is not Unicode and none was named. Letters outside ASCII may then be wrong."""

    def doubt(self, used: str) -> str | None:
        """The start of a warning, if the code page was guessed and that matters to the `used` part of the text."""
        word = re.search(r"\w{0,20}[^\x00-\x7f]+\w{0,20}", used) if self.guessed_encoding else None
        if word is None:
            return None
        return f"The file is not Unicode and was read as {self.guessed_encoding}; if {shown(word[0])} is wrong"


def decode_text(raw: bytes, encoding: str | None = None) -> DecodedText:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-16, UTF-8 or a Windows code page."""
    known = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or encoding or _unmarked_unicode(raw)
    name = known or _guess_code_page(raw)
    try:
        text = raw.decode(name) if known else _decode_guessed(raw, name)
    except UnicodeError as error:
        raise refusal("unreadable_text", f"The file is not valid {name}: {error}") from None
    except (LookupError, ValueError):
        raise refusal(
            "unreadable_text", f"encoding {name!r} is not known; use a name such as utf-8, cp1252 or cp1250"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # the end-of-file mark of DOS
    if _SURROGATE.search(text) or ("\x00" in text and _CONTROL.search(text)):
        raise refusal("unreadable_text", "The file is not text: it holds binary data")
    if "\x00" in text:
        text = _PADDING.sub("", text)
    return DecodedText(text.replace("\r\n", "\n").replace("\r", "\n"), None if known else name)


def looks_like_json(raw: bytes) -> bool:
    """By its first characters, in any Unicode encoding. A table's header may begin with a bracket too."""
    head = raw[:4096].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return re.match(rb"\s*(\{|\[\s*[{\]])", head) is not None


def _unmarked_unicode(raw: bytes) -> str | None:
    """In UTF-16, digits and punctuation have a zero byte; other code pages are hardly ever valid UTF-8."""
    head = raw[:_SAMPLE_BYTES].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _decode_guessed(raw: bytes, code_page: str) -> str:
    if not _mostly_utf8(raw):
        return raw.decode(code_page, "replace")
    escaped = raw.decode("utf-8", "surrogateescape")
    return _SURROGATE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode(code_page, "replace"), escaped)


def _mostly_utf8(raw: bytes) -> bool:
    """True of a UTF-8 file in which an editor has left a few letters in its own code page."""
    valid = raw.decode("utf-8", "ignore")
    letters = len(valid) - len(valid.encode("ascii", "ignore"))
    return letters > 2 * (len(raw) - len(valid.encode()))


def _guess_code_page(raw: bytes) -> str:
    word = _NON_LATIN_WORD.search(raw)
    if word is None or _mostly_utf8(raw):
        return _WESTERN
    start = raw.rfind(b"\n", 0, word.start()) + 1
    end = raw.find(b"\n", start + _SAMPLE_BYTES)
    best = charset_normalizer.from_bytes(raw[start:end] if end > 0 else raw[start:], cp_isolation=_NON_LATIN).best()
    return best.encoding if best else _WESTERN
