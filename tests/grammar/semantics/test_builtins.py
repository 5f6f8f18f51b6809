import datetime
import random
from functools import cache

import numpy as np
import pynini
import pytest
from num2words import num2words

from wfst_asr import InputError, load_grammar
from wfst_asr.acoustic import english
from wfst_asr.grammar.semantics.builtins import BUILTINS
from wfst_asr.languages import english_letters, english_numbers


@cache
def grammar(name):
    return load_grammar(f"#JSGF V1.0; public <a> = <builtin.{name}> {{v}};")


def value(name, sentence):
    parse = grammar(name).parse(sentence)
    return parse and parse.meaning["v"]


def words(number, **options):
    return num2words(number, **options).replace("-", " ").replace(",", "").split()


@cache
def acceptor(name):
    """For whole ranges, which `parse` would take too long over. These rules have no tags."""
    machine, symbols = grammar(name).machine(), grammar(name).symbols

    @cache
    def moves(state):
        found = {None: True} if machine.final_weight(state) < 1e30 else {}
        for read, _, _, target in machine.arcs(state):
            found |= {symbols[read]: target} if read else moves(target)
        return found

    def accepts(said):
        state = machine.start()
        for word in said:
            if (state := moves(state).get(word)) is None:
                return False
        return None in moves(state)

    return accepts


def scattered(count):
    rng = random.Random(0)
    digits = ("".join(rng.choices("000123456789", k=rng.randint(4, 15))) for _ in range(count))
    return [int(text) or 1 for text in digits]


def test_cardinals_and_ordinals_agree_with_num2words():
    for name, kind, numbers in (
        ("number", "cardinal", [*range(-120, 2200), *scattered(300)]),
        ("ordinal", "ordinal", [*range(1, 1200), *scattered(300)]),
    ):
        for number in numbers:
            said = words(number, to=kind)
            assert acceptor(name)(said), said
            assert acceptor(name)([word for word in said if word != "and"]), said
            assert BUILTINS[name].value(said, {}) == number


def test_decimals_years_and_money_agree_with_num2words():
    rng = random.Random(1)
    for _ in range(25):
        number = rng.choice([-1, 1]) * rng.randrange(100, 99_999) / 100
        assert value("number", " ".join(words(number))) == number
        money = " ".join(words(abs(number), to="currency", currency="USD"))
        assert value("currency", money) == abs(number)
        day = datetime.date.fromordinal(rng.randrange(640_000, 770_000))
        said = [f"{day:%B}", *words(day.day, to="ordinal"), *words(day.year, to="year")]
        assert value("date", " ".join(said)) == day.isoformat()


@pytest.mark.parametrize("numbers", ["-30..45", "7..1300,7", "950..2100,50", "999990..1000120"])
def test_a_range_has_its_numbers_and_no_others(numbers):
    fst = load_grammar(f"[A]\n{numbers}").to_fst()
    found = {
        english_numbers.value_of(text.split())
        for text in fst.paths(
            input_token_type=fst.input_symbols(), output_token_type=fst.output_symbols()
        ).istrings()
    }
    first, last, step = map(int, [*numbers.replace("..", ",").split(","), 1][:3])
    assert found == set(range(first, last + 1, step))


SAID = {
    "number": {
        "a hundred and five": 105, "twenty five hundred": 2500, "negative point five": -0.5,
        "two and a half": 2.5, "one point five million": 1_500_000, "a thousand and one": 1001,
        "nineteen hundred and eighty four": 1984, "1,234.5": 1234.5, "-7": -7,
        "twenty twenty": None, "hundred hundred": None,
    },
    "digits": {"oh double five one": "0551", "triple zero": "000", "007": "007", "double": None},
    "digits?length=4": {"double one two three": "1123", "one two three": None, "2024": "2024"},
    "ordinal": {"the twenty first": 21, "a hundredth": 100, "3rd": 3, "three": None},
    "boolean": {"yes please": True, "nope": False, "of course not": False},
    "date": {
        "the fourth of july seventeen seventy six": "1776-07-04", "march fifth": "XXXX-03-05",
        "friday may twenty two thousand and five": "2005-05-20", "june twenty thirty": "2030-06",
        "february twenty ninth twenty twenty four": "2024-02-29", "the tenth": "XXXX-XX-10",
        "march um fifth uh nineteen ten": "1910-03-05",
        "February 29th, 2023": None, "april thirty first": None, "next monday": "next monday",
    },
    "time": {
        "three thirty pm": "15:30", "twelve oh five a m": "00:05", "noon": "12:00",
        "quarter to midnight": "23:45", "half past seven in the evening": "19:30",
        "ten to twelve pm": "11:50", "ten to one": "12:50", "oh eight hundred hours": "08:00",
        "twenty three fifty nine": "23:59", "eleven at night": "23:00", "7:05 a.m.": "07:05",
        "six o'clock": "06:00", "thirteen pm": None, "three sixty": None,
    },
    "duration": {
        "an hour and a half": "PT1H30M", "two and a half minutes": "PT2M30S",
        "half an hour": "PT30M", "three quarters of an hour": "PT45M", "two weeks": "P2W",
        "a week and two days": "P9D", "one day two hours and five minutes": "P1DT2H5M",
        "a year and a half": "P1Y6M", "one point five hours": "PT1H30M", "zero seconds": "PT0S",
        "a hundred and five minutes": "PT105M", "five minutes two hours": None,
    },
    "currency": {
        "a dollar fifty": 1.5, "twenty euros": 20, "ninety nine cents": 0.99, "$12.50": 12.5,
        "nine ninety nine": 9.99, "twenty five": 25, "two point five million pounds": 2_500_000,
    },
    "phone": {
        "one eight hundred five five five twelve twelve": "18005551212", "555-0199": "5550199",
        "plus four four double seven oh extension twenty one": "+44770x21", "one": None,
    },
    "spelling": {"h e double l o": "hello", "alpha zed double u": "azw"},
}  # fmt: skip


@pytest.mark.parametrize("name", SAID)
def test_as_people_say_them(name):
    found = {sentence: value(name, sentence) for sentence in SAID[name]}
    assert found == SAID[name]
    assert list(map(type, found.values())) == list(map(type, SAID[name].values()))


def test_slots_keep_the_words_and_a_wider_tag_gets_no_value():
    loaded = load_grammar(
        "#JSGF V1.0; public <a> = add (<builtin.digits?length=1> {n})+ "
        "(at <builtin.time>) {when} {intent=Add};"
    )
    parse = loaded.parse("add one two at noon")
    assert parse.slots == {"n": "one two", "when": "at noon", "intent": "Add"}
    assert (parse.intent, parse.meaning) == ("Add", parse.slots | {"n": ["1", "2"]})
    assert loaded.slots == ["n", "when", "intent"]
    assert load_grammar(loaded.to_fst()).parse(parse.text) == parse


def test_free_speech_yields_to_fixed_words():
    loaded = load_grammar(
        "#JSGF V1.0; public <a> = add <builtin.dictation> {item} to my list;"
        "public <b> = add (/1/ salt | /9999/ tea) {known} to my list;"
    )
    assert loaded.parse("add Earl Grey to go to my list.").meaning == {"item": "Earl Grey to go"}
    assert loaded.parse("add salt to my list").meaning == {"known": "salt"}
    assert not loaded.parse("add to my list")
    assert loaded.lists == []


@pytest.mark.parametrize(
    ("name", "message"),
    [("numbr", "use one of: number"), ("date?x=1", "no parameters"), ("digits?length=0", "write")],
)
def test_errors(name, message):
    with pytest.raises(InputError, match=f"grammar:1: .*{message}"):
        grammar(name)


@pytest.mark.parametrize("rule", ["digits", "digits?length=4", "phone"])
def test_a_hesitation_is_no_digit(rule):
    assert load_grammar(f"builtin:{rule}").parse("four one um two uh five").meaning == "4125"


def test_the_costs_of_letters_are_those_counted_in_the_dictionary():
    symbols, counts = english_letters.SYMBOLS, np.zeros((27, 27))
    for word in filter(str.isalpha, english.dictionary()):
        numbers = [symbols.index(letter) for letter in f"_{word}_"]
        np.add.at(counts, (numbers[:-1], numbers[1:]), 1)
    costs = -np.log(0.8 * counts / counts.sum(axis=1, keepdims=True) + 0.2 / 27)
    stored = [[english_letters.letter_cost(one, other) for other in symbols] for one in symbols]
    assert np.array_equal(stored, (2 * costs).round().clip(max=9) / 2)


@pytest.mark.parametrize(
    ("name", "has_favourites"), [("spelling", True), ("spelling?length=3", False)]
)
def test_a_spelt_word_is_likelier_than_a_code_unless_there_is_a_length(name, has_favourites):
    machine = load_grammar(f"builtin:{name}").to_fst().project("input")

    def cost(text):
        path = pynini.accep(text, token_type=machine.input_symbols()) @ machine
        return float(pynini.shortestdistance(path, reverse=True)[path.start()])

    assert (cost("t h e") < cost("t h g") - 0.5) == has_favourites
