import zlib

import pytest

from wfst_asr import InputError, Recognizer
from wfst_asr.lexicon.letter_to_sound import LetterToSound


@pytest.mark.parametrize(
    ("token", "spoken"),
    [
        ("12", "twelve"),
        ("101", "one oh one"),
        ("101", "a hundred and one"),
        ("007", "oh oh seven"),
        ("1984", "nineteen eighty four"),
        ("2,000,015", "two million fifteen"),
        ("-3.5", "minus three point five"),
        ("21st", "twenty first"),
        ("40th", "fortieth"),
        ("7:05", "seven oh five"),
        ("$2", "two dollars"),
        ("50%", "fifty percent"),
        ("TV", "t. v."),
        ("XKCD", "x. k. c. d."),
        ("US", "u. s."),
        ("US", "us"),
        ("A4", "a. four"),
        ("R&D", "r. and d."),
        ("myNotes_2.pdf", "my notes two dot p. d. f."),
        ("Café,", "cafe"),
        ("o’clock", "o'clock"),
    ],
)
def test_tokens_are_spoken_as_people_say_them(token, spoken, model):
    ways, guessed = model.pronouncer(strict=True).pronounce(token)
    expected = sum((model.dictionary[word][0].phones for word in spoken.split()), ())
    assert expected in [way.phones for way in ways]
    assert not guessed


def test_guesses_are_reported_and_results_keep_the_written_form(model, demo, caplog):
    grammar = "public <a> = please call the\n(Docktur | 12 | TV) at the office;"
    recognizer = Recognizer(grammar, model)
    assert "Docktur" in recognizer.recognize(demo).text
    assert list(recognizer.guessed) == ["Docktur"]
    assert "grammar:2: 'Docktur'" in caplog.text
    with pytest.raises(InputError, match="grammar:2: 'Docktur' is not in the dictionary"):
        Recognizer(grammar, model, strict=True)
    with pytest.raises(InputError, match="'예' is not in the dictionary"):
        Recognizer(["예"], model)


def test_at_most_30_percent_of_held_out_words_are_wrong(model):
    words = dict(model.dictionary)
    held_out = [word for word in words if zlib.crc32(word.encode()) % 10 == 0]
    test = {word: words.pop(word) for word in held_out}
    guesser = LetterToSound.train(words)
    right = sum(
        any(guess.phones == way.phones for guess in guesser.guess(word)[:1] for way in ways)
        for word, ways in test.items()
    )
    assert right / len(test) >= 0.7


def test_the_recipe_learns_any_dictionary(python, run, write, tmp_path):
    sounds = {"ж": "ZH", "а": "AA", "к": "K", "ю": "Y UW", "ь": ""}
    words = [a + b + c for a in "жак" for b in sounds for c in sounds]
    lines = (f"{word} {' '.join(sounds[letter] for letter in word)}\n" for word in words)
    python("-m", "recipes.g2p", "--lexicon", write("d.dict", "".join(lines)), "--out", tmp_path)
    done = run("pronounce", "--letter-to-sound", tmp_path / "letter-to-sound.fst", "кюжаь")
    assert done.stdout.startswith("кюжаь K Y UW ZH AA\n")
