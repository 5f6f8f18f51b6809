"""Which encoding a text is in."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from wfst_asr.errors import InputError, Place, log

_BYTE_ORDER_MARKS = (  # UTF-32's begin as UTF-16's do, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CURE = "name its encoding, as in --encoding cp1251 (or gbk, cp932, cp949...), or save it as UTF-8"
_NOT_CHANCE = 8  # characters beyond ASCII. Fewer can be valid UTF-8 by accident.
_JUDGED_BYTES = 1 << 22
# These two are slow to compile and seldom needed, so they stay strings.
_WORD = r"[A-Za-z\x80-\x9f\xa1-\U0010ffff]+"
# What other code pages look like in Windows-1252, and no Western language does.
_MISREAD = r"""(?x)
    [À-ÿ]{4} | ^(?!þ[áúóæí]$|Þ[áúóæí]$)[¡¿]?[À-ÿ]{2,}$ | [^\0-\x7f]{5}
    | [ƒ†‡ˆ‰¤¦¨¬¯¸¶˜].|.[ƒˆ‰¤¦¨¬¯¸¶˜] | [‚¢£¥§©ª®°±²³µ¹º¼½¾×÷][^\0-\x7f’”»…]
    | [¡¿][^\0-\x7fÁÉÍÓÚáéíóú¡¿]
    | [^\0-\x7f’”»…«“¡¿][‚¡¢£¥§ª±¹º¼½¾¿×÷] | [A-Za-z][£¥³¹¾¿][a-z]"""

_named: ContextVar[str | None] = ContextVar("encoding", default=None)


@contextmanager
def text_encoding(name: str | None) -> Iterator[None]:
    """Names the encoding of all files that are read meanwhile. None changes nothing.

    One file leads to others, as a grammar to its imports, so it is not passed from call to call.
    """
    if name is not None:
        try:
            "a".encode(name)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"unknown encoding {name!r}; give one such as cp1251, gbk, cp932 or utf-8"
            ) from None
    token = _named.set(name or _named.get())
    try:
        yield
    finally:
        _named.reset(token)


def named_encoding() -> str | None:
    return _named.get()


def decoded(data: bytes, source: str, declared: str | None = None) -> str:
    """The encoding is the first of: what the bytes mark, UTF-8 where that is plain to see, the
    one that the user named, the one `declared`, and Windows-1252 if that reads like words."""
    named = named_encoding()
    if encoding := _marked_encoding(data):
        return _strictly(data, encoding, source)
    try:
        text = data.decode()
    except UnicodeDecodeError as error:
        if encoding := named or declared:
            return _strictly(data, encoding, source)
        return _as_western(data, _line_of(data, error.start, source))
    return text if named is None else _likelier(data, text, named)


def _likelier(data: bytes, text: str, named: str) -> str:
    """One encoding is named for all files, though some, like our own, are in UTF-8."""
    is_wide = "a".encode(named) != b"a" and not codecs.lookup(named).name.startswith("utf-8")
    if len(data) - len(text) >= _NOT_CHANCE or (is_wide and b"\0" not in data):
        return text
    try:
        other = data.decode(named)
    except UnicodeError:
        return text
    # Where one code page's character is one of UTF-8's too, only an accented word shows which.
    is_accented = not is_wide and re.search(r"[A-Za-z][À-ž]|[À-ž][A-Za-z]", text)
    return other if len(other) <= len(text) and not is_accented else text


def _strictly(data: bytes, encoding: str, source: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise Place(source, 1).error(f"unknown encoding '{encoding}'; use UTF-8") from None
    except UnicodeError as error:
        place = _line_of(data, getattr(error, "start", 0), source)
        shown = encoding.removesuffix("-sig")
        raise place.error(f"this is not {shown} text; check the file, and {_CURE}") from None


def _as_western(data: bytes, place: Place) -> str:
    """`place` is that of the first byte that is not UTF-8."""
    if b"\0" in data:
        raise Place(place.source).error("this is binary data, not text; check the path")
    mended = data.decode(errors="replace")
    stray = mended.count("\ufffd")
    sound = len(mended) - len(mended.encode("ascii", "ignore")) - stray
    if sound >= stray:
        raise place.error(
            "this line has a byte that is not UTF-8, unlike the rest of the file; type the "
            "line again, or if the whole file is in another encoding, name that with --encoding"
        )
    text = data.decode("cp1252", "replace")
    lines = (line for line in text[:_JUDGED_BYTES].split("\n") if not line.isascii())
    words = [word for line in lines for word in re.findall(_WORD, line) if not word.isascii()]
    odd = [word for word in words if re.search(_MISREAD, word)]
    if "\ufffd" in text or len(odd) * 4 > len(words):
        at = text.index("\ufffd") if not odd else text.index(odd[0])
        place = _line_of(data, at, place.source)
        raise place.error(f"this is neither UTF-8 nor Windows-1252 text; {_CURE}")
    log.warning("%s: not UTF-8, so read as Windows-1252; to be sure, %s", place, _CURE)
    return text


def _line_of(data: bytes, at: int, source: str) -> Place:
    return Place(source, max(data.count(b"\n", 0, at), data.count(b"\r", 0, at)) + 1)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:16:2], data[1:16:2]  # UTF-16 with no mark shows in its zero bytes
    if odd and not any(odd) and all(even):
        return "utf-16-le"
    if odd and not any(even) and all(odd):
        return "utf-16-be"
    return None
