"""Boosting, neural rescoring and written text."""

import numpy as np
import pytest

from recipes.common.corpora import librispeech_halves
from recipes.dictation.run import missed, rare_words
from wfst_asr import InputError, Recognizer
from wfst_asr.languages.codes import ENGLISH
from wfst_asr.lm.causal import CausalModel
from wfst_asr.search.result import Word
from wfst_asr.search.written import _rewritten

SAID = "please call the doctor at the office"


@pytest.fixture
def lacking(write):
    return write("lm.txt", "please call the daughter at the office\nplease call me at home")


def test_a_boosted_word_is_heard_only_by_those_who_ask(demo, neural, lacking):
    recognizer = Recognizer(model=neural, lm=lacking)
    term = ["Dr /20/ = D AA K T ER"]
    assert recognizer.recognize(demo, boost=term).text == SAID.replace("doctor", "Dr")
    assert "Dr" in recognizer.recognize(demo, boost=["Dr = D AA K T ER /20/"]).text
    assert "daughter" in recognizer.recognize(demo).text
    assert "daughter" in recognizer.recognize(demo, boost={"doctor": 0}).text
    assert recognizer.transcribe(demo, boost=["the doctor /2/"])[0].text == SAID


def test_boosting_acts_on_free_speech(demo, neural, lacking):
    grammar = "#JSGF V1.0; public <a> = please call <builtin.dictation> {who} at the office;"
    recognizer = Recognizer(grammar, neural, dictation=lacking, boost=["Doctor"])
    assert recognizer.recognize(demo).slots == {"who": "the Doctor"}


@pytest.mark.parametrize("line", ["a /x/", "a /-1/", "a b = AH", "a = QQ", "a /2/ = AH /3/"])
def test_a_bad_term_is_named_by_its_line(line, neural, lacking, write):
    with pytest.raises(InputError, match=r"terms\.txt:2"):
        Recognizer(model=neural, lm=lacking, boost=write("terms.txt", f"fine\n{line}"))


def test_a_lexicon_alone_points_to_boosting(neural, lacking, caplog):
    Recognizer(model=neural, lm=lacking, lexicon={"metformin": "M EH T F AO R M IH N"})
    assert "--boost" in caplog.text


def test_boosting_finds_rare_words_in_real_speech(corpora, neural):
    items, (common, rare) = librispeech_halves(corpora)[1][::5], rare_words()
    terms = {word for item in items for word in item.truth.lower().split()} - common
    recognizer, lost = Recognizer(model=neural, lm="en-us"), []
    for boost in (None, [*sorted(terms), *rare[:1000]]):
        texts = [recognizer.recognize(item.path, boost=boost).text for item in items]
        lost.append(missed(items, texts, terms))
    assert lost[1] < 0.6 * lost[0]


def test_any_function_may_rescore(demo, neural, write):
    lm = write("lm.txt", f"{SAID}\nplease call the doctor at the offices")
    options = {"model": neural, "lm": lm, "lattice_beam": 20, "beam": 25}

    def plural(sentences):
        return [0 if text == SAID + "s" else -200 for text in sentences]

    plain = Recognizer(**options).recognize(demo, lattice=True)
    result = Recognizer(**options, rescore=plural).recognize(demo, nbest=2)
    assert (plain.text, result.text, len(result.nbest)) == (SAID, SAID + "s", 2)
    assert result.words[0] == plain.words[0]
    assert plain.lattice.nbest(rescore=plural)[0][0] == SAID + "s"
    assert plain.lattice.nbest(rescore=plural, rescore_weight=0)[0][0] == SAID
    with pytest.raises(InputError, match="for each"):
        Recognizer(**options, rescore=lambda sentences: []).recognize(demo)


def test_a_model_without_its_tokenizer_is_refused(tmp_path):
    (tmp_path / "config.json").write_text('{"model_type": "gpt2"}')
    with pytest.raises(InputError, match="copy all its files"):
        CausalModel(str(tmp_path))(["we eat"])


@pytest.mark.hub
def test_shared_prefixes_score_as_single_sentences_do():
    import torch

    model, texts = CausalModel("distilbert/distilgpt2"), ["we eat", "we eat fish", "we ate", "no"]
    try:
        scores = model(texts)
    except InputError as error:
        pytest.skip(f"the hub cannot be reached: {error}")
    assert model._takes_trees
    for text, score in zip(texts, scores, strict=True):
        ids = torch.tensor([model._tokenizer(f"<|endoftext|>{text.capitalize()}.")["input_ids"]])
        alone = -model._model(ids, labels=ids).loss.item() * (ids.shape[1] - 1)
        assert score == pytest.approx(alone, abs=1e-2)


@pytest.mark.parametrize(
    ("said", "written"),
    [
        ("one of them", "One of them."),
        ("it fell forty percent in twenty twenty three", "It fell 40% in 2023."),
        ("pay twelve thousand dollars and five cents", "Pay $12,000.05."),
        ("on march fifth nineteen oh five in london", "On March 5, 1905 in London."),
        ("i left at seven thirty p m", "I left at 7:30 p.m."),
        ("between one hundred and two hundred", "Between 100 and 200."),
        ("so which one am i to take", "So which one am I to take."),
        ("at one point two men came", "At one point two men came."),
        ("it costs nineteen ninety nine dollars", "It costs $19.99."),
        ("from ten thirty to eleven forty five", "From 10:30 to 11:45."),
        ("pay nine dollars ninety nine", "Pay $9.99."),
        ("up point five percent or two and a half percent", "Up 0.5% or 2.5%."),
        ("five to ten percent by june five", "5 to 10% by June 5."),
        ("at that point five percent left", "At that point 5% left."),
        ("in july ten percent left", "In July 10% left."),
        ("two and a half thousand dollars", "$2,500."),
        ("he lives at fifteen twenty in town", "He lives at 1520 in town."),
        ("half a million dollars", "Half a million dollars."),
        ("is it three point one four", "Is it 3.14?"),
        ("wait a second | we have two hundred and six", "Wait a second. We have 206."),
    ],
)
def test_written_text(said, written, recognizer, demo):
    words = [Word(w, 0.9 * n, 0.9 * (n + 1), 1) for n, w in enumerate(said.split()) if w != "|"]
    found = recognizer.recognize(demo).nbest[0]
    found = _rewritten(type(found)(**vars(found) | {"words": words}), ENGLISH)
    assert found.text == written
    times = np.ravel([(word.start, word.end) for word in found.words])
    assert (times[0], times[-1]) == (0, words[-1].end)
    assert (np.diff(times) >= 0).all()


def test_written_subtitles(run, demo, lacking):
    done = run(
        "decode", "--model", "en-neural", "--lm", lacking, "--written", "--format", "srt", demo
    )
    assert "Please call the daughter at the office." in done.stdout
