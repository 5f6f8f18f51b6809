"""Text-dependent speaker verification, as in Watson."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from wfst_asr.acoustic.emissions import Labelled
from wfst_asr.acoustic.model import Model
from wfst_asr.default_data import DEFAULT
from wfst_asr.encodings import text_encoding
from wfst_asr.errors import InputError, Place
from wfst_asr.files import PathLike, bare, fold, listed
from wfst_asr.fst.flat import EPSILON, FlatFst
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import check_word
from wfst_asr.network.grammar_set import GrammarSet
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features, analyse, decode
from wfst_asr.search.options import SearchKeywords
from wfst_asr.speaker.profile import Password, Profile
from wfst_asr.speaker.store import SpeakerStore
from wfst_asr.tasks.enrolment import labelled, learnt

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
STRICTNESS = 0.5
_LEAST_RECORDINGS = 2
_METHODS = ("map",)
_MEMORY = 20  # the usual score follows about this many recordings
_OTHER_WORD_COST = 6.0
_BEAM = 40.0


@dataclass(frozen=True)
class Verdict:
    """Whether an attempt is accepted.

    Attributes:
        speaker: the one whose password it came closest to, or who was claimed.
        text: what was heard. It must be that password.
        score: the log-likelihood ratio of the speaker's models to the background model, for
            the average frame of speech. It must reach `threshold`.
    """

    accepted: bool
    speaker: str | None
    text: str
    score: float
    threshold: float


class VerifierKeywords(SearchKeywords, total=False):
    """Those of `Recognizer` that bear on verification."""

    lexicon: PathLike | None
    strict: bool
    letter_to_sound: PathLike | None
    normalisation: str | None
    skip_silence: bool
    device: str
    run_lengths: bool


class Verifier:
    """Enrols and verifies the speakers of a store's current group. A replayed recording passes.

    Args:
        store: a `SpeakerStore` or its folder; by default, a new one in memory.
        model: the background model, as `Recognizer` takes it.
        strictness: the threshold, as a share of the score that a speaker usually gets.
        **options: those of `Recognizer`, such as `lexicon`.
    """

    def __init__(
        self,
        store: SpeakerStore | PathLike | None = None,
        model: PathLike | Model = DEFAULT,
        *,
        strictness: float = STRICTNESS,
        encoding: str | None = None,
        **options: Unpack[VerifierKeywords],
    ) -> None:
        if not 0 < strictness < 2:
            raise InputError("strictness must lie between 0 and 2; the default is 0.5")
        self.store = store if isinstance(store, SpeakerStore) else SpeakerStore(store)
        self._strictness = strictness
        own: Any = {name: value for name, value in options.items() if name != "lm"}  # not needed
        with text_encoding(encoding):
            self._pipeline = Pipeline(model, **own)
        self._digits = [digit for digit in DIGITS if digit in self._pipeline.model.dictionary]

    def enroll(
        self,
        name: str,
        recordings: Iterable[Any],
        password: str | None = None,
        sample_rate: int | None = None,
    ) -> Profile:
        """From a few repetitions of the password. If it is not given, it must be digits.

        Enrolling again replaces the speaker's password and models.
        """
        pipeline = self._pipeline
        takes = [analyse(pipeline, audio, sample_rate) for audio in listed(recordings)]
        if not name or len(takes) < _LEAST_RECORDINGS:
            raise InputError(
                "give a name and two recordings of the password or, better, three to five"
            )
        if len({take.bandwidth for take in takes}) > 1:
            raise InputError("the recordings differ in bandwidth; record them all in one way")
        plain = pipeline.models.unadapted(takes[0].bandwidth)
        text = self._agreed_digits(takes, plain) if password is None else self._words(password)
        grammar = self._grammar([text])
        heard = [self._hear(take, grammar, plain)[1] for take in takes]
        if missing := [str(n) for n, part in enumerate(heard, 1) if part is None]:
            raise InputError(
                f"recording {', '.join(missing)} does not have '{text}'; record it again"
            )
        parts = [part for part in heard if part]

        blank = Profile(pipeline.model.fingerprint, _METHODS)
        each = [learnt(pipeline, [part], blank, rounds=1) for part in parts]
        # Each take is scored by the models of the others, as a later attempt will be.
        scores = [
            self._score(
                part, pipeline.models.adapted(sum(each[:n] + each[n + 1 :], blank), part.bandwidth)
            )
            for n, part in enumerate(parts)
        ]
        if (usual := float(np.mean(scores))) <= 0:
            raise InputError("the recordings are not alike; let one speaker repeat one password")
        new = Password(text, usual, len(parts), sum(each, blank).statistics)

        def unless_taken(old: Profile | None) -> Profile:
            if self._owners().get(text, name) != name:
                raise InputError("another speaker of this group has that password; choose another")
            if old:
                old.check(pipeline.model)
            return replace(old or Profile(blank.model), password=new)

        return self.store.update(name, unless_taken)

    def verify(
        self,
        audio: Any,
        sample_rate: int | None = None,
        *,
        claim: str | None = None,
        update: bool = True,
    ) -> Verdict:
        """The password says who it claims to be, unless `claim` does.

        With `update`, an accepted attempt joins the speaker's models and moves the threshold.
        """
        pipeline, owners = self._pipeline, self._owners()
        if claim is not None:
            owners = {text: name for text, name in owners.items() if name == claim}
        if not owners:
            who = "nobody is" if claim is None else f"'{claim}' is not"
            raise InputError(
                f"{self.store.folder or 'the store'}: {who} enrolled; use enroll first"
            )
        features = analyse(pipeline, audio, sample_rate)
        password, part = self._hear(
            features, self._grammar(list(owners)), pipeline.models.unadapted(features.bandwidth)
        )
        profile = self.store.get(owners[password]) if password in owners else None
        if part is None or profile is None or profile.password is None:
            return Verdict(False, claim, "", 0.0, 0.0)
        profile.check(pipeline.model)
        models = Profile(profile.model, _METHODS, statistics=profile.password.statistics)
        if (features.bandwidth or 0) not in models.statistics:
            raise InputError(
                "the audio has another bandwidth than at enrolment; record it in that way"
            )

        own = pipeline.models.adapted(models, features.bandwidth)
        score = self._score(part, own)
        threshold = self._strictness * profile.password.usual_score
        text = self._hear(features, self._grammar([password], _OTHER_WORD_COST), own)[0]
        accepted = score >= threshold and text == password
        if accepted and update:
            new = learnt(pipeline, [part], Profile(profile.model), rounds=1)
            self.store.update(
                profile.name, lambda old: _updated(old or profile, new, password, score)
            )
        return Verdict(accepted, profile.name, text, round(score, 4), round(threshold, 4))

    def _owners(self) -> dict[str, str]:
        known = self.store.summaries()
        return {
            p.password.text: p.name for p in known if p.password and p.group == self.store.group
        }

    def _words(self, password: str) -> str:
        """Figures are said one by one."""
        words: list[str] = []
        for word in filter(None, map(bare, fold(password).split())):
            figures = word.replace("-", "")
            words += [DIGITS[int(figure)] for figure in figures] if figures.isdecimal() else [word]
            check_word(word, Place("password"))
        if not words:
            raise InputError("the password has no words; write what is said")
        return " ".join(words)

    def _agreed_digits(self, takes: Sequence[Features], model: Model) -> str:
        grammar = self._grammar([], 0.0)
        heard = [self._hear(take, grammar, model)[0] for take in takes]
        best = max(heard, key=heard.count)
        if not best or 2 * heard.count(best) <= len(heard):
            raise InputError(
                f"the recordings do not agree on digits ({'; '.join(heard)}); give the password"
            )
        return best

    def _grammar(self, passwords: Sequence[str], other_cost: float | None = None) -> GrammarSet:
        """With `other_cost` for each word, also any string of their words and the digits."""
        words = dict.fromkeys([*" ".join(passwords).split(), *self._digits])
        labels = {word: label for label, word in enumerate(words, 1)}
        arcs, finals, last = [], {1: 0.0}, 1
        for password in passwords:
            for n, word in enumerate(password.split()):
                arcs.append((last if n else 0, labels[word], labels[word], 0.0, last := last + 1))
            finals[last] = 0.0
        if other_cost is not None:
            first = other_cost * len(" ".join(passwords).split()) ** 0.5
            arcs += [(at, n, n, 0.0 if at else first, 1) for at in (0, 1) for n in labels.values()]
        machines = {MAIN: FlatFst.from_arcs(arcs, finals)}
        grammar = Grammar("passwords", "password", [EPSILON, *words], machines)
        return self._pipeline.grammar_set(grammar)

    def _hear(
        self, features: Features, grammars: GrammarSet, model: Model
    ) -> tuple[str, Labelled | None]:
        options = replace(self._pipeline.options, beam=max(_BEAM, self._pipeline.options.beam))
        result, path = decode(self._pipeline, features, model, None, grammars, options)
        return result.text, labelled(self._pipeline, features, path, model, trusted=True)

    def _score(self, part: Labelled, speaker: Model) -> float:
        plain = self._pipeline.models.unadapted(part.bandwidth)
        adapter = plain.emissions.adapter(plain.hmms)
        own, background = (adapter.log_likelihoods(part, m.emissions) for m in (speaker, plain))
        return float((own - background)[part.spoken].mean())


def _updated(profile: Profile, new: Profile, text: str, score: float) -> Profile:
    old = profile.password
    if old is None or old.text != text:  # enrolled again meanwhile
        return profile
    usual = old.usual_score + (score - old.usual_score) / min(old.recordings + 1, _MEMORY)
    statistics = (replace(new, statistics=old.statistics) + new).statistics
    return replace(profile, password=Password(text, usual, old.recordings + 1, statistics))
