"""From templates, whose options may lie inside words, to an automaton of whole words.

A template is read from left to right. Each state that has been reached is kept with the
beginning of a word that is pending there, and a word's edge is made when the word ends.
"""

from collections.abc import Callable, Mapping

from wfst_asr.errors import Place
from wfst_asr.grammar import templates, tree
from wfst_asr.grammar.templates import Group, ListReference, RuleReference, Template
from wfst_asr.grammar.tree import Expansion

_MAX_STEPS = 500_000

# Letters; or letters, a list, and more letters.
Pending = tuple[str, ListReference | None, str]
Frontier = dict[Pending, int]
_BETWEEN_WORDS: Pending = ("", None, "")


class WordGraph:
    """The union of some templates."""

    def __init__(
        self,
        expand: Callable[[RuleReference], tuple[Group, Place]],
        use_list: Callable[[ListReference, str, str], Expansion],
        signs: Mapping[str, str],
        is_unspaced: bool,
    ) -> None:
        """`use_list` also takes the letters that touch the list on either side.

        `signs` is as from `own_signs`. In a script that `is_unspaced`, each text is a word.
        """
        self._signs, self._margin = signs, " " * is_unspaced
        self._expand, self._use_list = expand, use_list
        self._edges: list[tuple[int, Expansion, int]] = []
        self._states, self._steps = 2, 0
        self._open_rules: list[str] = []

    def add(self, template: Template, place: Place) -> None:
        last = self._end_word(self._read(template, {_BETWEEN_WORDS: 0}, place), place)
        self._edges.append((last, tree.NULL, 1))

    def expansion(self) -> Expansion:
        return tree.Automaton(tuple(self._edges), 0, 1)

    def _read(self, template: Template, frontier: Frontier, place: Place) -> Frontier:
        self._steps += len(frontier)
        if self._steps > _MAX_STEPS:
            raise place.error("this expands to too many words; use fewer rules and options in it")
        if isinstance(template, str):
            return self._read_text(template, frontier, place)
        if isinstance(template, ListReference):
            if any(pending[1] for pending in frontier):  # two lists never make one word
                frontier = {_BETWEEN_WORDS: self._end_word(frontier, place)}
            return {(before, template, ""): state for (before, _, _), state in frontier.items()}
        if isinstance(template, RuleReference):
            if template.name in self._open_rules:
                raise place.error(f"the rule <{template.name}> uses itself; write it out")
            self._open_rules.append(template.name)
            body, place = self._expand(template)
            frontier = self._read(body, frontier, place)
            self._open_rules.pop()
            return frontier
        reached: dict[Pending, list[int]] = {}
        for option in template.options:
            own = frontier
            for part in option:
                own = self._read(part, own, place)
            for pending, state in own.items():
                reached.setdefault(pending, []).append(state)
        return {
            pending: self._joined([(state, tree.NULL) for state in dict.fromkeys(states)])
            for pending, states in reached.items()
        }

    def _read_text(self, text: str, frontier: Frontier, place: Place) -> Frontier:
        first, *others = templates.pieces(self._margin + text + self._margin)
        frontier = {
            (before, used, after + first) if used else (before + first, None, ""): state
            for (before, used, after), state in frontier.items()
        }
        for piece in others:
            frontier = {(piece, None, ""): self._end_word(frontier, place)}
        return frontier

    def _end_word(self, frontier: Frontier, place: Place) -> int:
        ways = []
        for (before, used, after), state in frontier.items():
            before, after = map(templates.without_punctuation, (before, after))
            before, after = (self._signs.get(word, word) for word in (before, after))
            item = self._use_list(used, before, after) if used else tree.words(before, place)
            ways.append((state, item))
        return self._joined(ways)

    def _joined(self, ways: list[tuple[int, Expansion]]) -> int:
        if len(ways) == 1 and ways[0][1] is tree.NULL:
            return ways[0][0]
        self._edges += [(state, item, self._states) for state, item in ways]
        self._states += 1
        return self._states - 1
