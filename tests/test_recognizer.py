import inspect
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np
import pytest
import soundfile
import torch

import wfst_asr
from recipes.common import corpora as data
from wfst_asr import Duration, InputError, Recognizer
from wfst_asr.search.options import SearchKeywords, SearchOptions

SAID = "please call the doctor at the office"


def test_words_times_and_slots(recognizer, demo):
    result = recognizer.recognize(demo)
    assert (result.text, result.rule, result.rejected) == (SAID, "call", False)
    assert result.slots == {"action": "call", "name": "the doctor", "place": "work"}
    assert [word.word for word in result.words] == SAID.split()
    assert all(a.start < a.end <= b.start for a, b in pairwise(result.words))
    assert [phone.phone for phone in result.words[0].phones] == ["P", "L", "IY", "Z"]
    assert 0.5 < result.confidence < 1


def test_times_follow_the_audio_past_digital_silence(recognizer, demo):
    samples, rate = soundfile.read(demo)
    plain, padded = (recognizer.recognize(np.pad(samples, n), rate) for n in (0, 3 * rate))
    assert padded.text == SAID
    assert [w.end - 3 for w in padded.words] == pytest.approx(
        [w.end for w in plain.words], abs=0.06
    )


def test_n_best_by_words_and_by_slots(dialling, model, demo):
    recognizer = Recognizer(dialling, model, beam=200)
    by_words = recognizer.recognize(demo, nbest=60).nbest
    assert len({h.text for h in by_words}) == 60
    assert [h.cost for h in by_words] == sorted(h.cost for h in by_words)
    best_of_each = {}
    for hypothesis in by_words:
        best_of_each.setdefault(str(hypothesis.slots), hypothesis.text)
    by_slots = recognizer.recognize(demo, nbest=5, distinct="slots").nbest
    assert [h.text for h in by_slots] == list(best_of_each.values())[:5]


def test_lazy_tiny_cache_precomposed_and_compiled_agree(dialling, model, demo):
    fst = wfst_asr.load_grammar(dialling).to_fst()
    ways = [
        (dialling, {}),
        (dialling, {"cache_mb": 0}),
        (dialling, {"precompose": True}),
        (fst, {}),
    ]
    first, *others = (
        Recognizer(grammar, model, beam=60, **options).recognize(demo, nbest=3)
        for grammar, options in ways
    )
    for other in others:
        assert [(h.text, h.slots) for h in other.nbest] == [(h.text, h.slots) for h in first.nbest]
        assert [h.cost for h in other.nbest] == pytest.approx([h.cost for h in first.nbest])
        assert [(w.start, w.end) for w in other.words] == [(w.start, w.end) for w in first.words]


@pytest.mark.parametrize("length", [0, 1, 500, 4000])
def test_too_little_audio_is_an_incomplete_result(length, model, demo):
    recognizer = Recognizer(f"#JSGF V1.0; public <a> = {SAID};", model)
    result = recognizer.recognize(soundfile.read(demo)[0][:length], 16000)
    assert (result.complete, result.rejected, result.nbest) == (False, True, [])
    assert result.text.split() == [word.word for word in result.words]


def test_decoding_a_matrix_of_scores(recognizer, demo):
    scores = recognizer.scores(demo)
    assert recognizer.decode_scores(torch.tensor(scores)).text == SAID
    with pytest.raises(InputError, match="5126 columns"):
        recognizer.decode_scores(scores[:, :10])
    with pytest.raises(InputError, match="NaN"):
        recognizer.decode_scores(scores * np.nan)


def test_own_front_end_scorer_and_machine(recognizer, model, demo):
    scores, asked = recognizer.scores(demo), set()

    class FrameNumbers:
        sample_rate, frame_step = 16000, 0.01

        def open(self):
            return self

        def feed(self, piece, last=False):
            return np.arange(len(scores))[:, None]

    class Table:
        def score(self, frames, states):
            asked.update(states.tolist())
            return scores[frames[:, 0]][:, states]

    class AnyWords:
        symbols = ("<eps>", *sorted(set(SAID.split())))

        def start(self):
            return 0

        def final_weight(self, count):
            return 0 if count else math.inf

        def arcs(self, count):
            return [(n, n, 2.0, count + 1) for n in range(1, len(self.symbols)) if count < 9]

    own = Recognizer(AnyWords(), model, front_end=FrameNumbers(), scorer=Table())
    assert own.recognize(demo).text == SAID
    assert 0 < len(asked) < model.tied_states / 8


def test_duration_limits_and_penalties_by_phone(dialling, model, recognizer, demo):
    def frames(result):
        return [round((p.end - p.start) * 100) for word in result.words for p in word.phones]

    plain = recognizer.recognize(demo)
    limited = Recognizer(dialling, model, durations={"*": Duration(longest=12)}).recognize(demo)
    assert max(frames(limited)) <= 12 < max(frames(plain))
    dearer = Recognizer(dialling, model, insertion_penalty={"K": 0.25}).recognize(demo)
    assert dearer.cost - plain.cost == pytest.approx(0.5, abs=0.01)


def test_threads_share_a_recognizer(dialling, model, demo):
    recognizer = Recognizer(dialling, model, cache_mb=0)
    with ThreadPoolExecutor(4) as pool:
        assert {result.text for result in pool.map(recognizer.recognize, [demo] * 8)} == {SAID}


@pytest.mark.parametrize(
    "options",
    [{"bean": 1}, {"beam": 0}, {"beam": math.nan}, {"normalisation": "x"}, {"durations": {"Q": 1}}],
)
def test_bad_options(options, dialling, model):
    with pytest.raises(InputError):
        Recognizer(dialling, model, **options)


def test_every_public_name_exists():
    assert all(getattr(wfst_asr, name).__name__ == name for name in wfst_asr.__all__)


def test_held_out_coffee_orders(corpora, model):
    recognizer = Recognizer(corpora / "coffee" / "coffee.gram", model)
    items = data.held_out(data.coffee(corpora))
    assert np.mean([recognizer.recognize(item.path).slots == item.truth for item in items]) >= 0.96


def test_commands_beat_the_peer_s_85_percent(corpora, model):
    recognizer = Recognizer(data.word_grammar(data.COMMAND_WORDS), model)
    items = data.commands(corpora)
    assert np.mean([recognizer.recognize(item.path).text == item.truth for item in items]) > 0.85


def test_public_functions_spell_their_options_out():
    assert set(SearchKeywords.__annotations__) == {item.name for item in fields(SearchOptions)}
    things = [getattr(wfst_asr, name) for name in wfst_asr.__all__]
    members = [m for t in things if inspect.isclass(t) for m in vars(t).values()]
    for function in filter(inspect.isfunction, things + members):
        for parameter in inspect.signature(function).parameters.values():
            if parameter.kind is parameter.VAR_KEYWORD and function.__module__ != "typing":
                assert parameter.annotation not in (Any, "Any"), function
