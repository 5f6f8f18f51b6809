"""python -m recipes.ctc --out DIR"""

from itertools import groupby
from pathlib import Path

import numpy as np
import torch
from torch import nn

import wfst_asr
from recipes.an4.trials import Trials
from recipes.common import plots
from recipes.common.harness import CORES, recipe
from wfst_asr.corpus.recordings import Recording
from wfst_asr.frontend.kaldi import KaldiCepstra

TOKENS = ["<blank>", "|", *"abcdefghijklmnopqrstuvwxyz"]
_EPOCHS, _BATCH, _STRIDE = 20, 12, 3


def _features(recording: Recording) -> torch.Tensor:
    cepstra = KaldiCepstra().open().feed(recording.read().at_rate(16000), last=True)
    return torch.tensor((cepstra - cepstra.mean(axis=0)) / 12)


def _trained(recordings: list[Recording]) -> nn.Module:
    """A small convolutional speller, which stands in for a user's model."""
    torch.manual_seed(0)
    layers = [
        nn.Conv1d(13, 128, 7, _STRIDE, 3),
        *(nn.Conv1d(128, 128, 5, padding=2) for _ in range(4)),
    ]
    network = nn.Sequential(
        *(
            nn.Sequential(layer, nn.BatchNorm1d(128), nn.ReLU(), nn.Dropout(0.15))
            for layer in layers
        ),
        nn.Conv1d(128, len(TOKENS), 1),
        nn.LogSoftmax(1),
    )
    texts = ("|".join(recording.words or ()).lower() for recording in recordings)
    labels = (torch.tensor([TOKENS.index(letter) for letter in text]) for text in texts)
    pairs = sorted(zip(map(_features, recordings), labels, strict=True), key=lambda p: len(p[0]))
    batches = [pairs[at : at + _BATCH] for at in range(0, len(pairs), _BATCH)]
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, _EPOCHS * len(batches))
    for number in torch.cat([torch.randperm(len(batches)) for _ in range(_EPOCHS)]):
        x, y = zip(*batches[number], strict=True)
        padded = nn.utils.rnn.pad_sequence(list(x), batch_first=True).mT
        scores = network(padded + 0.3 * torch.randn(len(x), 13, 1)).permute(2, 0, 1)
        lengths = torch.tensor([[len(a) // _STRIDE, len(b)] for a, b in batches[number]]).T
        optimiser.zero_grad()
        nn.functional.ctc_loss(
            scores, torch.cat(y), lengths[0], lengths[1], zero_infinity=True
        ).backward()
        optimiser.step()
        schedule.step()
    return network.eval()


def _greedy(scores: np.ndarray) -> str:
    return "".join(TOKENS[n] for n, _ in groupby(scores.argmax(axis=1)) if n).replace("|", " ")


@recipe
def main(corpus: Path | None, out: Path) -> None:
    """Train a small CTC model of AN4's spelling, and decode it greedily and through an4.lm."""
    torch.set_num_threads(CORES)
    trials = Trials(corpus, out, 1, "ctc")
    network, test = _trained(trials.training), trials.tests[0]
    scores = {r.id: network(_features(r).T[None])[0].T.detach().numpy() for r in test}
    recognizer = wfst_asr.Recognizer(
        trials.lm, wfst_asr.Model.ctc(TOKENS, frame_step=_STRIDE / 100)
    )
    rates = {
        name: wfst_asr.error_rate(
            {r.id: r.words or () for r in test}, {k: decode(rows) for k, rows in scores.items()}
        ).wer
        for name, decode in {
            "greedy": _greedy,
            "through an4.lm": lambda x: recognizer.decode_scores(x).text,
        }.items()
    }
    trials.report.table(
        "CTC", ["decoding", "test WER"], [[k, f"{wer:.1%}"] for k, wer in rates.items()]
    )
    plots.error_rates({k: {"test": wer} for k, wer in rates.items()}, trials.report.out / "ctc.png")


if __name__ == "__main__":
    main()
