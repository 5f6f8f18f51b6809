"""The text of a grammar file, in the encoding that its header declares."""

import re

from wfst_asr.util.files import PathLike, decode_text, read_bytes

_DECLARATION = re.compile(
    rb"""\s*(?: \#(?:JSGF|ABNF)[ \t]+\S+[ \t]+ | <\?xml[^>]*?encoding\s*=\s*["'] )([\w-]+)""",
    re.VERBOSE | re.IGNORECASE,
)


def read_grammar_text(path: PathLike) -> str:
    return decode_grammar(read_bytes(path), str(path))


def decode_grammar(data: bytes, source: str) -> str:
    """Editors re-encode a file and leave its header, so valid UTF-8 outranks a code page."""
    match = _DECLARATION.match(data)
    try:
        data.decode()
    except UnicodeDecodeError:
        return decode_text(data, source, match[1].decode() if match else None)
    return decode_text(data, source)
