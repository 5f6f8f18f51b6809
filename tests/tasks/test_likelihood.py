"""Scores from torch: batches, alignment, and the sum over paths."""

from itertools import groupby, product

import numpy as np
import pynini
import pytest
import torch

from wfst_asr import InputError, Model, Recognizer
from wfst_asr.fst.flat import FlatFst

TOKENS = ["<blank>", "|", "g", "n", "o"]


def logits(*shape, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(*shape, generator=generator, dtype=torch.float64, requires_grad=True)


@pytest.mark.parametrize("tokens", [TOKENS, ["<blank>", "g", "n", "o"]])
def test_a_text_s_likelihood_and_gradient_are_ctc_loss_s(tokens):
    texts, lengths = ["go no", "noon goo on", "o", ""], [9, 20, 1, 4]
    spelt = [text.replace(" ", "|" * ("|" in tokens)) for text in texts]
    targets = torch.tensor([tokens.index(letter) for letter in "".join(spelt)])
    raw = logits(4, 20, len(tokens))
    ours = Recognizer(None, Model.ctc(tokens)).log_likelihood(raw.log_softmax(2), texts, lengths)
    theirs = -torch.nn.functional.ctc_loss(
        raw.log_softmax(2).transpose(0, 1),
        targets,
        lengths,
        list(map(len, spelt)),
        reduction="none",
    )
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad(x.sum(), raw)[0] for x in (ours, theirs)))


def test_a_grammar_s_likelihood_is_the_sum_over_all_labellings():
    recognizer = Recognizer("public <a> = /3/ go [on] | /1/ no;\n", Model.ctc(TOKENS))
    fst = recognizer.machines("G")["G"]
    scores, total = logits(6, 5).log_softmax(1).detach().numpy(), 0.0
    weights = {}
    paths = fst.paths(input_token_type=fst.input_symbols())
    while not paths.done():
        weights[paths.istring().replace(" ", "|")] = np.exp(-float(paths.weight()))
        paths.next()
    for labels in product(range(5), repeat=6):
        text = "".join(TOKENS[label] for label, _ in groupby(labels) if label)
        total += weights.get(text, 0) * np.exp(scores[range(6), labels].sum())
    assert len(weights) == 3
    assert recognizer.log_likelihood(scores).item() == pytest.approx(np.log(total), abs=1e-5)


def test_with_hmms_it_is_openfst_s_sum_and_the_gradient_is_the_occupancy():
    recognizer = Recognizer(["go", "no"], "en-neural", acoustic_scale=1.0)
    scores = logits(7, recognizer.model.tied_states)
    total = recognizer.log_likelihood(scores)
    frames = [
        (t, n + 1, n + 1, -x, t + 1)
        for t, row in enumerate(scores.tolist())
        for n, x in enumerate(row)
    ]
    graph = recognizer.machines("HCLG", minimise=False)["HCLG"].set_input_symbols(None)
    both = (
        pynini.arcmap(m, map_type="to_log")
        for m in (FlatFst.from_arcs(frames, {7: 0}).to_fst(), graph)
    )
    paths = pynini.compose(*both)
    expected = -float(pynini.shortestdistance(paths, reverse=True, delta=1e-7)[paths.start()])
    assert total.item() == pytest.approx(expected, abs=1e-3)
    total.backward()
    assert scores.grad.sum(dim=1).tolist() == pytest.approx([1] * 7)


def test_too_few_frames_give_minus_infinity_and_no_gradient():
    scores = logits(1, 5)
    total = Recognizer(["go"], Model.ctc(TOKENS)).log_likelihood(scores)
    total.backward()
    assert total == -torch.inf and not scores.grad.any()


def test_a_padded_batch_is_decoded_and_scores_are_aligned():
    recognizer = Recognizer(["go", "no", "go on"], Model.ctc(TOKENS))
    batch = (0.01 + 0.95 * torch.eye(5)[torch.tensor([[2, 4, 1, 4, 3, 1]] * 2)]).log()
    assert [r.text for r in recognizer.decode_scores(batch, torch.tensor([3, 6]))] == [
        "go",
        "go on",
    ]
    assert len(recognizer.decode_scores(batch)) == 2
    assert recognizer.decode_scores(batch[:1]).text == "go on"
    words = recognizer.align(batch[0], "go on").words
    assert [(word.start, word.end) for word in words] == [(0, 0.06), (0.06, 0.12)]
    with pytest.raises(InputError, match="a length is more"):
        recognizer.decode_scores(batch, [3, 7])


def test_scores_align_as_their_audio_does(recognizer, demo):
    text = "please call the doctor at the office"
    heard, given = (recognizer.align(x, text).words for x in (demo, recognizer.scores(demo)))
    assert [w.start for w in given] == pytest.approx([w.start for w in heard], abs=0.021)
