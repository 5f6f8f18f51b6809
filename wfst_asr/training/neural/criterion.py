"""What training makes small, and what it measures on the speakers that it sets aside."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
from rapidfuzz.distance import Levenshtein

from wfst_asr.acoustic.neural.layout import PRIOR_WEIGHT, STRIDE, outputs_of
from wfst_asr.training.neural.batches import Batch, BatchMaker, plan_batches
from wfst_asr.training.neural.mmi import Mmi, count_pairs
from wfst_asr.training.neural.store import FeatureShard
from wfst_asr.training.neural.teaching import Targets
from wfst_asr.util.extras import installed

with installed():
    import torch
    from torch.nn.functional import cross_entropy, one_hot

_COUNTED_SHARDS = 12
_SMOOTHING = 0.2  # the weight of cross-entropy beside MMI
_TEACHING = 0.7  # the same, where a teacher gives the targets
_USUAL_COUNT = 200.0  # the `known` priors weigh as much as this many rows for each output


class Criterion:
    """It counts the outputs' priors and bigram in the labels of some `shards`."""

    def __init__(
        self,
        maker: BatchMaker,
        shards: Iterable[FeatureShard],
        device: torch.device,
        known: np.ndarray | None = None,
    ) -> None:
        """`known` are the priors of a model that is fine-tuned. Little data must not upset them."""
        self._hmms, self._device, rng = maker.hmms, device, np.random.default_rng(0)
        states = outputs_of(maker.hmms)
        self._output_of = states.searchsorted(np.arange(states[-1] + 1))
        self._phones = maker.hmms.phones_of_states(states[-1] + 1)[states]
        sequences = (
            self._output_of[maker.labels(shard, piece, batch[-1].rows, STRIDE).states(maker.hmms)]
            for shard in islice(shards, _COUNTED_SHARDS)
            for batch in plan_batches(shard, 3000, rng)
            for piece in batch
        )
        counts = count_pairs(sequences, len(states))
        seen = counts.sum(axis=0) + (5 if known is None else known * _USUAL_COUNT * len(states))
        self.priors = (seen / seen.sum()).astype(np.float32)
        self._offsets = torch.tensor(PRIOR_WEIGHT * np.log(self.priors), device=device)
        self._mmi = Mmi(maker.hmms, self._output_of, counts, device)

    def loss(self, network: torch.nn.Module, batch: Batch, sequence: bool) -> torch.Tensor:
        """Returns the average row's cross-entropy or, with `sequence`, mostly its MMI loss."""
        logits = network(torch.from_numpy(batch.frames).to(self._device))
        if not sequence:
            targets = self._targets(batch)
            if batch.targets:
                targets = self._taught(one_hot(targets, logits.shape[2]).float(), batch.targets)
            return cross_entropy(logits.flatten(0, 1), targets.flatten(0, 1))
        posteriors = logits.log_softmax(dim=2)
        with torch.no_grad():
            scores = posteriors - self._offsets
            wanted, numerator = self._mmi.numerator(scores, batch.labels)
            expected, denominator = self._mmi.denominator(scores)
            if batch.targets:
                slopes = self._taught(wanted, batch.targets).mul_(-_TEACHING).sub_(wanted)
            else:
                slopes = wanted.mul_(-1 - _SMOOTHING)
            slopes.add_(expected)
        surrogate = torch.dot(posteriors.flatten(), slopes.flatten())
        return (surrogate - surrogate.detach() + denominator - numerator) / logits[..., 0].numel()

    @torch.no_grad()
    def measure(self, network: torch.nn.Module, batches: Sequence[Batch]) -> dict[str, float]:
        """The `log_likelihood` of the average row's label, and the `phone_error_rate`."""
        likelihood, rows, errors, phones = 0.0, 0, 0, 0
        for batch in batches:
            logits = network(torch.from_numpy(batch.frames).to(self._device))
            targets = self._targets(batch)
            likelihood -= cross_entropy(
                logits.flatten(0, 1), targets.flatten(), reduction="sum"
            ).item()
            occupancies = self._mmi.denominator(logits - self._offsets)[0]
            by_phone = occupancies.new_zeros(*targets.shape, len(self._hmms.plain))
            by_phone.index_add_(2, torch.tensor(self._phones, device=self._device), occupancies)
            for heard, said in zip(
                by_phone.argmax(dim=2).cpu().numpy(), targets.cpu().numpy(), strict=True
            ):
                truth = self._spoken(self._phones[said])
                errors += Levenshtein.distance(self._spoken(heard), truth)
                phones += len(truth)
            rows += targets.numel()
        return {"log_likelihood": likelihood / rows, "phone_error_rate": errors / max(phones, 1)}

    def _taught(self, labelled: torch.Tensor, targets: Targets) -> torch.Tensor:
        """Returns the teacher's posteriors, and the `labelled` ones in the rows that have none."""
        outputs, shares = (torch.from_numpy(part).to(self._device) for part in targets)
        return (labelled * (1 - shares.sum(dim=2, keepdim=True))).scatter_add_(2, outputs, shares)

    def _targets(self, batch: Batch) -> torch.Tensor:
        states = np.stack([labels.states(self._hmms) for labels in batch.labels])
        return torch.from_numpy(self._output_of[states]).to(self._device)

    def _spoken(self, phones: np.ndarray) -> list[int]:
        """From the phone of each row."""
        silence = self._hmms.phones.numbers[self._hmms.phones.silence]
        return phones[(np.diff(phones, prepend=-1) != 0) & (phones != silence)].tolist()
