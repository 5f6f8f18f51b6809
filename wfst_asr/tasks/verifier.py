"""Text-dependent speaker verification, as in Watson."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from wfst_asr.acoustic.emissions import Labelled, adaptable
from wfst_asr.acoustic.model import Model
from wfst_asr.audio.audio import as_audio
from wfst_asr.errors import InputError, Place
from wfst_asr.frontend.levelling import levelled
from wfst_asr.fst.flat import EPSILON, FlatFst
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import check_word
from wfst_asr.network.graph import Graph
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features, analyse, decode
from wfst_asr.search.hypotheses import DecodedPath
from wfst_asr.search.options import SearchKeywords
from wfst_asr.search.result import Result
from wfst_asr.speaker.profile import Password, Profile
from wfst_asr.speaker.statistics import times
from wfst_asr.speaker.store import SpeakerStore
from wfst_asr.tasks.enrolment import labelled, learnt
from wfst_asr.util.default_data import DEFAULT
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.files import PathLike, bare, fold, listed

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
STRICTNESS = 0.5
_LEAST_RECORDINGS = 2
_METHODS = ("map",)
_LATER = 0.85  # takes of another day score about this share of what those of one sitting do
_MEMORY = 20  # the usual score follows about this many recordings
# To tell the password from other words, each enrolled frame counts this many times. Gaussians
# that are so narrowly the password's fit any other word badly, even in the same voice.
_WORD_EMPHASIS = 10.0
# By how much a string must beat the password: with one word replaced, and with any other change.
_REPLACEMENT_COST, _OTHER_STRING_COST = 2.8, 7.0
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
            raise InputError(f"strictness must lie between 0 and 2; the default is {STRICTNESS}")
        self.store = store if isinstance(store, SpeakerStore) else SpeakerStore(store)
        self._strictness = strictness
        own: Any = {name: value for name, value in options.items() if name != "lm"}  # not needed
        with text_encoding(encoding):  # both short cuts can lose a word that is said softly
            self._pipeline = Pipeline.of(model, **{"skip_silence": False, "look_ahead": 0, **own})
        self._last: tuple[object, Model, Model] | None = None
        self._digits = [digit for digit in DIGITS if digit in self._pipeline.model.dictionary]

    def enroll(
        self,
        name: str,
        recordings: Iterable[Any],
        password: str | None = None,
        sample_rate: int | None = None,
    ) -> Profile:
        """Learns a speaker from a few repetitions of a password.

        If that is not given, it must be digits.

        Enrolling again replaces the speaker's password and models.
        """
        pipeline = self._pipeline
        takes = [
            analyse(pipeline, levelled(as_audio(audio, sample_rate)))
            for audio in listed(recordings)
        ]
        if not name or len(takes) < _LEAST_RECORDINGS:
            raise InputError(
                "give a name and two recordings of the password or, better, three to five"
            )
        if len({take.bandwidth for take in takes}) > 1:
            raise InputError("the recordings differ in bandwidth; record them all in one way")
        plain = pipeline.engine.models.unadapted(takes[0].bandwidth)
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
                part,
                pipeline.engine.models.adapted(
                    sum(each[:n] + each[n + 1 :], blank), part.bandwidth
                ),
            )
            for n, part in enumerate(parts)
        ]
        if (usual := _LATER * float(np.mean(scores))) <= 0:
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
        """Returns the verdict on an attempt.

        The password says who it claims to be, unless `claim` does.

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
        features = analyse(pipeline, levelled(as_audio(audio, sample_rate)))
        password, part = self._hear(
            features,
            self._grammar(list(owners)),
            pipeline.engine.models.unadapted(features.bandwidth),
        )
        profile = self.store.get(owners[password]) if password in owners else None
        if part is None or profile is None or profile.password is None:
            return Verdict(False, claim, "", 0.0, 0.0)
        profile.check(pipeline.model)
        if (features.bandwidth or 0) not in profile.password.statistics:
            raise InputError(
                "the audio has another bandwidth than at enrolment; record it in that way"
            )

        for_voice, for_words = self._models(profile.password, features.bandwidth)
        score = self._score(part, for_voice)
        threshold = self._strictness * profile.password.usual_score
        text = self._decode(features, self._grammar([password], rivals=True), for_words)[0].text
        accepted = score >= threshold and text == password
        if accepted and update:
            new = learnt(pipeline, [part], Profile(profile.model), rounds=1)
            self.store.update(
                profile.name, lambda old: _updated(old or profile, new, password, score)
            )
        return Verdict(accepted, profile.name, text, round(score, 4), round(threshold, 4))

    def _models(self, password: Password, hz: int | None) -> tuple[Model, Model]:
        """To judge the voice, and the words. They are kept for the speaker's next attempt."""
        key, last = (password.text, password.usual_score, password.recordings, hz), self._last
        if last is None or last[0] != key:
            pipeline, heard = self._pipeline, password.statistics[hz or 0]
            for_voice, for_words = (
                pipeline.engine.models.adapted(Profile("", _METHODS, statistics={hz or 0: own}), hz)
                for own in (heard, times(heard, _WORD_EMPHASIS))
            )
            self._last = last = key, for_voice, for_words
        return last[1:]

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
        grammar = self._grammar([], rivals=True)
        heard = [self._decode(take, grammar, model)[0].text for take in takes]
        best = max(heard, key=heard.count)
        if not best or 2 * heard.count(best) <= len(heard):
            raise InputError(
                f"the recordings do not agree on digits ({'; '.join(heard)}); give the password"
            )
        return best

    def _grammar(self, passwords: Sequence[str], rivals: bool = False) -> Graph:
        """With `rivals`, also any string of their words and the digits, at a cost."""
        words = dict.fromkeys([*" ".join(passwords).split(), *self._digits])
        labels = {word: label for label, word in enumerate(words, 1)}
        arcs, finals, last = [], {1: 0.0}, 1
        for password in passwords:
            for n, word in enumerate(password.split()):
                source, last = last if n else 0, last + 1
                for other, label in labels.items():
                    if rivals or other == word:
                        cost = 0.0 if other == word else _REPLACEMENT_COST
                        arcs.append((source, label, label, cost, last))
            finals[last] = 0.0
        if rivals:
            first = _OTHER_STRING_COST if passwords else 0.0
            arcs += [(at, n, n, 0.0 if at else first, 1) for at in (0, 1) for n in labels.values()]
        machines = {MAIN: FlatFst.from_arcs(arcs, finals)}
        grammar = Grammar("passwords", "password", [EPSILON, *words], machines)
        return self._pipeline.graph.for_task(grammar)

    def _decode(
        self, features: Features, graph: Graph, model: Model
    ) -> tuple[Result, DecodedPath | None]:
        options = replace(self._pipeline.options, beam=max(_BEAM, self._pipeline.options.beam))
        return decode(self._pipeline, features, model, None, graph, options)

    def _hear(self, features: Features, graph: Graph, model: Model) -> tuple[str, Labelled | None]:
        result, path = self._decode(features, graph, model)
        return result.text, labelled(self._pipeline, features, path, model, trusted=True)

    def _score(self, part: Labelled, speaker: Model) -> float:
        plain = self._pipeline.engine.models.unadapted(part.bandwidth)
        adapter = adaptable(plain.emissions).adapter(plain.hmms)
        own, background = (adapter.log_likelihoods(part, m.emissions) for m in (speaker, plain))
        return float((own - background)[part.spoken].mean())


def _updated(profile: Profile, new: Profile, text: str, score: float) -> Profile:
    old = profile.password
    if old is None or old.text != text:  # enrolled again meanwhile
        return profile
    usual = old.usual_score + (score - old.usual_score) / min(old.recordings + 1, _MEMORY)
    statistics = (replace(new, statistics=old.statistics) + new).statistics
    return replace(profile, password=Password(text, usual, old.recordings + 1, statistics))
