"""What people say in the place of a built-in rule, though it is not in that rule."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby

from wfst_asr.grammar.markers import Kind, read_marker
from wfst_asr.languages.english_numbers import UNITS

# What callers say around the value of a built-in rule.
HESITATIONS, OPENINGS = ("um", "uh", "er"), ("it's", "it is", "that's", "that is", "well")
CLOSINGS = ("please", "thanks", "thank you")
ASIDE_WORDS = frozenset(" ".join(HESITATIONS + OPENINGS + CLOSINGS).split())

_ANY = "[<GARBAGE>]"
_DAYS = "(february [the] (thirtieth | thirty) | <short> [the] thirty (first | one))"
_OTHER_ORDER = "[the] (thirtieth of february | thirty first of <short>)"
_UNSURE = "[no i'm] not sure | [i] (don't | do not) know | no i don't know | no idea"
# A tag marks what is no decoy, but would be taken for one if it were not there.
_ANSWER = "(no (i (do | don't | did | didn't | do not) | i'm not)) {answer}"
# The rules' lengths do not hold here, so a string that is too short or too long is found.
DECOYS = {
    "digits": "<builtin.digits>",
    "spelling": "<builtin.spelling>",
    "boolean": f"{_ANY} ({_UNSURE} | {_ANSWER}) {_ANY}",
    "date": f"{_ANY} ({_DAYS} | {_OTHER_ORDER}) {_ANY};"
    "<short> = february | april | june | september | november",
}
_DIGITS, _LEAST_DIGITS = frozenset(("oh", *UNITS[:10])), 4


def decoy_text(rule: str) -> str:
    return f"#JSGF V1.0;\ngrammar decoys;\npublic <decoy> = {DECOYS[rule]};\n"


def spans_with_decoys(symbols: Sequence[str]) -> Iterator[tuple[str, range]]:
    """Yields each rule with decoys along a path, with the positions of its words.

    A run of digits counts as the built-in rule, though the grammar wrote it out itself. A run of
    letters does not, since it is a fixed name as a rule, and free spelling would often fit better.
    """
    starts: list[int] = []
    loose: list[bool] = []  # whether each word is a digit outside such a rule
    for symbol in symbols:
        kind = (read_marker(symbol) or (None,))[0]
        if kind is None:
            loose.append(symbol.lower() in _DIGITS)
        elif kind is Kind.BEGIN:
            starts.append(len(loose))
        elif kind is Kind.END and starts:
            span, rule = range(starts.pop(), len(loose)), _rule_ended_by(symbol)
            if rule and span:
                loose[span.start :] = [False] * len(span)
                yield rule, span
    for are_digits, run in groupby(range(len(loose)), loose.__getitem__):
        if are_digits and len(positions := list(run)) >= _LEAST_DIGITS:
            yield "digits", range(positions[0], positions[-1] + 1)


@lru_cache(maxsize=1024)
def _rule_ended_by(symbol: str) -> str | None:
    """Returns the built-in rule with decoys whose span this marker ends, if there is one."""
    text = (read_marker(symbol) or (None, ""))[1]
    return next((rule for rule in DECOYS if f'["builtin","{rule}"]' in text), None)
