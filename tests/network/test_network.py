import math
import random

import numpy as np
import pynini
import pytest
from machines import all_paths

from wfst_asr import InputError, Recognizer
from wfst_asr.fst.flat import FlatFst
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.phones import Position
from wfst_asr.lexicon.transducer import LexiconCosts, lexicon_fst
from wfst_asr.network.context import build_context


def test_c_gives_each_phone_its_cross_word_triphone(model):
    hmms, phones, rng = model.hmms, model.hmms.phones, random.Random(0)
    context = build_context(hmms)
    c, size = context.fst.to_fst(), len(phones.names)
    for _ in range(20):
        labels = []
        for _ in range(rng.randint(1, 5)):
            word = phones.word_labels(tuple(rng.choices(phones.spoken, k=rng.randint(1, 4))))
            labels += rng.choice(
                [word, word, [phones.label(rng.choice(phones.pauses), Position.PAUSE)]]
            )
        line = [(at, label, label, 0, at + 1) for at, label in enumerate(labels)]
        ((units, _, _),) = all_paths(c @ FlatFst.from_arcs(line, {len(labels): 0}).to_fst())
        position, phone = np.divmod(np.array(labels) - 1, size)
        around = hmms.left_class[[phones.numbers["SIL"], *phone, phones.numbers["SIL"]]]
        expected = hmms.table[position.clip(0, 3), phone, around[:-2], around[2:]]
        assert context.units.hmm[np.array(units) - 1].tolist() == expected.tolist()


def test_l_has_pronunciations_probabilities_and_pauses(model):
    phones = model.hmms.phones
    words = Dictionary("the 0.8 DH AH\nTHE(2) 0.2 DH IY\n;; a comment\n")
    fst = lexicon_fst({1: words["The"]}, phones, LexiconCosts(1, 2, math.inf)).to_fst()

    def cost(text):
        spelt = "".join(f"[{phones.symbols.index(name)}]" for name in text.split())
        return [cost for _, _, cost in all_paths(pynini.accep(spelt) @ fst)]

    assert cost("DH_B AH_E") == pytest.approx([1 - math.log(0.8)], abs=1e-4)
    assert cost("SIL DH_B IY_E SIL") == pytest.approx([5 - math.log(0.2)], abs=1e-4)
    assert cost("+NSN+ DH_B AH_E") == []


def test_the_parts_compose_and_homophones_determinise(model):
    parts = Recognizer("#JSGF V1.0; public <a> = (two | too | to | tooth)+ {n};", model).machines()
    assert (parts["C"] @ parts["L"] @ parts["G"]).num_states() > 0
    words = parts["G"].copy().project("input").rmepsilon()
    result = pynini.determinize(parts["L_disambig"] @ words)
    assert result.properties(pynini.I_DETERMINISTIC, True) == pynini.I_DETERMINISTIC
    assert parts["L_disambig"].input_symbols().member("#6")


def test_a_lexicon_file_adds_words(model, demo, write):
    grammar = "#JSGF V1.0; public <a> = please call the (dr_x | dentist) at the office;"
    lexicon = write("extra.dict", "dr_x d aa1 k t er0\n")
    assert "dr_x" in Recognizer(grammar, model, lexicon=lexicon).recognize(demo).text
    with pytest.raises(InputError, match=r"bad\.dict:2: .*phone 'Q'"):
        Recognizer(grammar, model, lexicon=write("bad.dict", "a AH\ndr_x Q\n"))
