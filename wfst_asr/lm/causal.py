"""A causal language model from transformers, as a function that scores sentences."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst.prefix_tree import Sequences
from wfst_asr.util.extras import installed
from wfst_asr.util.sharing import DropsCaches
from wfst_asr.util.transformers import pretrained

_TOKENS_AT_ONCE = 600
_PROBES = ("one two", "one three four")


@dataclass(frozen=True, eq=False)
class CausalModel(DropsCaches):
    """Sentences share the work on their beginnings: a tree of tokens passes through at once."""

    name: str
    device: str = "cpu"

    def __call__(self, sentences: Sequence[str]) -> list[float]:
        """Returns the natural-log probability of each sentence, written as a text would have it."""
        return self._scores(sentences, self._takes_trees)

    def _scores(self, sentences: Sequence[str], as_trees: bool) -> list[float]:
        tokenizer, most = self._tokenizer, self._most_tokens
        first = (
            tokenizer.bos_token_id if tokenizer.bos_token_id is not None else tokenizer.eos_token_id
        )
        written = tokenizer(list(map(_as_written, sentences)), add_special_tokens=False)
        texts = [(first or 0, *tokens[: most - 1]) for tokens in written["input_ids"]]
        groups: list[list[tuple[int, ...]]] = []
        size = _TOKENS_AT_ONCE
        for text in sorted(set(texts)):
            before = groups[-1][-1] if groups else ()
            shared = next(
                (n for n, (a, b) in enumerate(zip(text, before, strict=False)) if a != b), 0
            )
            size += len(text) - shared
            if size > _TOKENS_AT_ONCE or not as_trees:
                groups.append([])
                size = len(text)
            groups[-1].append(text)
        found = {
            t: score for g in groups for t, score in zip(g, self._tree(g, as_trees), strict=True)
        }
        return [found[text] for text in texts]

    def _tree(self, texts: Sequence[tuple[int, ...]], masked: bool) -> list[float]:
        with installed():
            import torch

        sequences = Sequences()
        for text in texts:
            sequences.append(list(text))
        nodes, ends = sequences.tree()
        parents, tokens = nodes["parent"][1:] - 1, nodes["label"][1:].astype(np.int64)
        sees = np.eye(len(tokens), dtype=bool)
        for node, parent in enumerate(parents.tolist()[1:], 1):
            sees[node] |= sees[parent]
        model = self._model
        with torch.inference_mode():
            inputs = {"input_ids": torch.tensor(tokens)[None]}
            if masked:
                hidden = torch.zeros(sees.shape, dtype=model.dtype)
                hidden[torch.tensor(~sees)] = torch.finfo(model.dtype).min
                inputs["attention_mask"] = hidden[None, None]
                inputs["position_ids"] = torch.tensor(sees.sum(axis=1) - 1)[None]
            logits = model(**{k: v.to(model.device) for k, v in inputs.items()}, use_cache=False)[
                0
            ][0]
            totals = torch.cat([rows.float().logsumexp(dim=1) for rows in logits.split(16)])
            logs = logits[parents[1:].tolist(), tokens[1:].tolist()] - totals[parents[1:].tolist()]
        return (sees[ends - 1, 1:] @ logs.float().cpu().numpy()).tolist()

    @cached_property
    def _takes_trees(self) -> bool:
        """Whether it heeds our mask and positions. A recurrent model, say, cannot."""
        plain = self._scores(_PROBES, False)
        try:
            return bool(np.allclose(self._scores(_PROBES, True), plain, atol=0.05))
        except (RuntimeError, ValueError, TypeError, IndexError):
            return False

    @cached_property
    def _tokenizer(self) -> Any:
        return pretrained("AutoTokenizer", self.name)

    @cached_property
    def _most_tokens(self) -> int:
        return int(getattr(self._model.config, "max_position_embeddings", None) or 1024)

    @cached_property
    def _model(self) -> Any:
        from wfst_asr.util.devices import find_device

        kinds = pretrained("AutoConfig", self.name).architectures or ["of no stated kind"]
        if not any(kind.endswith(("ForCausalLM", "LMHeadModel")) for kind in kinds):
            raise InputError(
                f"{self.name} is no causal language model, but {kinds[0]}; give one such as "
                "distilbert/distilgpt2"
            )
        model = pretrained("AutoModelForCausalLM", self.name)
        return model.float().eval().to(find_device(self.device))


def _as_written(sentence: str) -> str:
    text = re.sub(r"\bi\b", "I", sentence.lower() if sentence.isupper() else sentence)
    return f"{text[:1].upper()}{text[1:]}."
