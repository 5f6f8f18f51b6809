"""The machines of a coffee-ordering task, made with nothing but pynini and a dictionary."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations

import pynini

SILENCE = "SIL"
_WORD_COST, _SILENCE_COST, _FLAP_COST = 1.5, 0.2, 0.5
_VOWELS = set("AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW".split())  # noqa: SIM905


def grammar() -> pynini.Fst:
    """Returns G, an acceptor of orders."""
    words = _table([])

    def one_of(*phrases: str) -> pynini.Fst:
        for word in " ".join(phrases).split():
            words.add_symbol(word)
        return pynini.union(*(pynini.accep(phrase, token_type=words) for phrase in phrases))

    def some_of(parts: Sequence[pynini.Fst], between: pynini.Fst) -> pynini.Fst:
        """Accepts one part or more, each at most once, in any order."""
        ways = []
        for count in range(1, len(parts) + 1):
            for way, *others in permutations(parts, count):
                for part in others:
                    way = way + between + part
                ways.append(way)
        return pynini.union(*ways)

    request = one_of("brew", "can i get", "can i have", "i want", "get me", "give me", "i'd like")
    request |= one_of("make me", "may i have")
    ounces = one_of("eight", "twelve", "sixteen", "twenty") + one_of("ounce")
    size = one_of("small", "medium", "large") | ounces
    roast = one_of("light", "medium", "dark") + one_of("roast")
    shots = one_of("single", "double", "triple") + one_of("shot")
    drink = one_of("americano", "cappuccino", "espresso", "latte", "mocha", "iced mocha")
    drink |= one_of("drip", "house", "iced").ques + one_of("coffee")
    amount = one_of("a bit of", "a little bit of", "some", "a lot of", "lots of").ques
    milks = one_of("skim", "whole", "soy", "almond").ques + one_of("milk")
    milk = amount + (milks | one_of("cream"))
    sugar = amount + one_of("sugar", "brown sugar", "sweetener")
    options = some_of([size, roast, shots], one_of("")).ques
    extras = (one_of("with") + some_of([milk, sugar], one_of("and"))).ques
    order = (request + one_of("a", "an") + options + drink + extras).optimize()
    return order.set_input_symbols(words).set_output_symbols(words)


def lexicon(words: pynini.SymbolTable, ways: Mapping[str, Iterable[Sequence[str]]]) -> pynini.Fst:
    """Returns L, which reads phones with their places in the word, as in Kaldi, or a silence."""
    fst = _machine(phones := _table([SILENCE]), words)
    fst.add_arc(0, pynini.Arc(phones.find(SILENCE), 0, _SILENCE_COST, 0))
    for word, own in ways.items():
        for way in own:
            places = "S" if len(way) == 1 else "B" + "I" * (len(way) - 2) + "E"
            state, output, cost = 0, words.find(word), _WORD_COST
            for phone, place in zip(way, places, strict=True):
                target = 0 if place in "SE" else fst.add_state()
                label = phones.add_symbol(f"{phone}_{place}")
                fst.add_arc(state, pynini.Arc(label, output, cost, target))
                state, output, cost = target, 0, 0.0
    for place in "BIES":  # the rule below may need them
        phones.add_symbol(f"D_{place}")
    return fst.set_input_symbols(phones)


def flapping(phones: pynini.SymbolTable) -> pynini.Fst:
    """Returns the rule by which a T between vowels may sound as D, also across words.

    It reads the phones as they are said, and writes them as the dictionary has them.
    """
    fst = _machine(phones, phones)
    after_vowel, needs_vowel = fst.add_state(), fst.add_state()
    fst.set_final(after_vowel)
    for label, symbol in list(phones)[1:]:
        phone, _, place = symbol.partition("_")
        is_vowel = phone in _VOWELS
        for state in [0, after_vowel] + [needs_vowel] * is_vowel:
            fst.add_arc(state, pynini.Arc(label, label, 0, after_vowel if is_vowel else 0))
        if phone == "T":
            flap = pynini.Arc(phones.find(f"D_{place}"), label, _FLAP_COST, needs_vowel)
            fst.add_arc(after_vowel, flap)
    return fst


def context(phones: pynini.SymbolTable) -> pynini.Fst:
    """Returns C, which reads triphones such as `K-AA_I+F`, one phone behind what it writes.

    A state is a phone that waits for its right neighbour, with its left neighbour.
    """
    fst = _machine(units := _table([]), phones)
    states, end = {(SILENCE, ""): 0}, fst.add_state()
    fst.set_final(end)
    pending = list(states)
    for left, waiting in pending:
        for label, following in [*list(phones)[1:], (0, SILENCE)]:
            name = f"{left}-{waiting}+{following.partition('_')[0]}"
            unit = units.add_symbol(SILENCE if waiting == SILENCE else name) if waiting else 0
            key = waiting.partition("_")[0] or SILENCE, following
            if label and key not in states:
                states[key] = fst.add_state()
                pending.append(key)
            fst.add_arc(
                states[left, waiting], pynini.Arc(unit, label, 0, states[key] if label else end)
            )
    return fst.set_input_symbols(units)


def _table(symbols: Iterable[str]) -> pynini.SymbolTable:
    table = pynini.SymbolTable()
    for symbol in ("<eps>", *symbols):
        table.add_symbol(symbol)
    return table


def _machine(inputs: pynini.SymbolTable, outputs: pynini.SymbolTable) -> pynini.Fst:
    """Returns a machine with one state, which is the start and is final."""
    fst = pynini.accep("")
    return fst.set_input_symbols(inputs).set_output_symbols(outputs)
