"""The formats of tags that SRGS grammars declare, and how a script is told from a plain tag."""

import re
from enum import StrEnum


class Dialect(StrEnum):
    """The values are those that `sisr.js` knows, and compiled grammars store."""

    SISR = ""
    LITERALS = "literals"
    MICROSOFT = "microsoft"
    NUANCE = "nuance"


FORMATS = "semantics/1.0, semantics/1.0-literals, semantics-ms/1.0 or swi-semantics/1.0"
_DATED = r"semantics/1\.0(?:[.-]\d[\d.-]*?)?"
_DIALECTS = {
    _DATED: Dialect.SISR,
    _DATED + "-literals": Dialect.LITERALS,
    r"semantics-ms/1\.0": Dialect.MICROSOFT,
    r"swi-semantics/1\.0": Dialect.NUANCE,
}
_SCRIPT = r"""(?x) (?:^|[;{]) \s* (?: (?:out|\$) \s* [.\[=] | var \s+ \w+ \s* [=;] | if \s* \( )
    | \b(?:rules|meta) [.\[] \S | = \s* \$[A-Za-z_$] | \w \s* \+= | \bSWI_ | ; \s* [\w.]+ \s* ="""


def dialect_of(tag_format: str) -> Dialect | None:
    """Returns None for a format whose tags are not run."""
    name = tag_format.strip().strip("<>").lower()
    return next((found for form, found in _DIALECTS.items() if re.fullmatch(form, name)), None)


def looks_like_script(tag: str) -> bool:
    return bool(re.search(_SCRIPT, tag))
