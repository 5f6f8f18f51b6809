"""Speech in, results out. A task is imported by the method that runs it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import Scorer
from wfst_asr.corpus.audio import as_audio
from wfst_asr.default_data import DEFAULT
from wfst_asr.encodings import named_encoding, text_encoding
from wfst_asr.errors import InputError
from wfst_asr.files import PathLike, listed
from wfst_asr.frontend.front_end import FrontEnd
from wfst_asr.grammar.formats.load import GrammarSource, load_grammar
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features, analyse, given_features
from wfst_asr.search.options import SPOTTING_THRESHOLD, SearchKeywords
from wfst_asr.search.result import Hit, Result
from wfst_asr.search.search import Request
from wfst_asr.tasks import recognition

if TYPE_CHECKING:
    from pynini import Fst

    from wfst_asr.acoustic.neural.windowed import Factory
    from wfst_asr.grammar.lists import Entries
    from wfst_asr.pipeline.endpointer import Endpoints
    from wfst_asr.pipeline.stream import Stream
    from wfst_asr.speaker.profile import Profile
    from wfst_asr.speaker.store import SpeakerStore
    from wfst_asr.tasks.spotting import Spotter
else:  # for tools that evaluate annotations
    Fst = Factory = Entries = Endpoints = Stream = Profile = SpeakerStore = Any


class Recognizer:
    """Recognises the sentences of its grammars. Threads may share one, and processes copy it.

    Args:
        grammar: anything that `load_grammar` takes. More can be added later.
        model: "en-us", a model file, the folder of a CMU Sphinx model, or a `Model`.
        lm: an n-gram model: "en-us", an ARPA file or a Sphinx .lm.bin.
        dictation: the n-gram model for free speech inside a grammar.
        lexicon: a dictionary file whose words add to, or replace, the model's.
        strict: refuse words whose pronunciation would be a guess.
        letter_to_sound: a file from `recipes.g2p` to guess with.
        normalisation: "two-means", "two-means-by-frame", "mean" or "none", in place of the
            model's choice.
        reject: whether results may be marked as rejected.
        skip_silence: whether to leave out the middle of a recording's long silences.
        precompose: build the whole network before searching it.
        device: where torch scores the Gaussians.
        speaker: whose voice to expect: a `Profile`, its file, or a `SpeakerStore`.
        adapt: learn the voice without transcripts. "batch" hears all that one call is given,
            and recognises it again; "online" adds each confident result to `speaker`.
        fast_speech: measure each recording's speaking rate, and recognise it again stretched:
            "interpolate" or "frame-step".
        compensate_noise: add each recording's noise to a model that was trained without any.
        network: the factory that a model with your own neural network was trained with.
        run_lengths: score tied mixtures from their run-length encoded weights.
        encoding: that of the text files which are not in Unicode, such as "cp1251". It holds for
            the files that are given later, too.
        front_end, scorer: your own, in place of the model's.
        **options: any field of `SearchOptions`.

    Attributes:
        pipeline: what its tasks run on. It is not a stable interface.
    """

    def __init__(
        self,
        grammar: GrammarSource | None = None,
        model: PathLike | Model = DEFAULT,
        *,
        lm: PathLike | Grammar | None = None,
        dictation: PathLike | Grammar = DEFAULT,
        lexicon: PathLike | None = None,
        strict: bool = False,
        letter_to_sound: PathLike | None = None,
        normalisation: str | None = None,
        reject: bool = True,
        skip_silence: bool = True,
        precompose: bool = False,
        device: str = "cpu",
        speaker: Profile | SpeakerStore | PathLike | None = None,
        adapt: str | None = None,
        fast_speech: str | None = None,
        compensate_noise: bool = False,
        network: str | Factory | None = None,
        run_lengths: bool = False,
        front_end: FrontEnd | None = None,
        scorer: Scorer | None = None,
        encoding: str | None = None,
        **options: Unpack[SearchKeywords],
    ) -> None:
        self._encoding = named_encoding() if encoding is None else encoding
        with self._reading():
            self.pipeline = pipeline = Pipeline(
                model, lexicon=lexicon, strict=strict, letter_to_sound=letter_to_sound,
                normalisation=normalisation, reject=reject, skip_silence=skip_silence,
                precompose=precompose, device=device, speaker=speaker, adapt=adapt,
                fast_speech=fast_speech, compensate_noise=compensate_noise, network=network,
                run_lengths=run_lengths, front_end=front_end, scorer=scorer, dictation=dictation,
                **options,
            )  # fmt: skip
        self.model, self.options = pipeline.model, pipeline.options
        self._set, self._lock = pipeline.grammars, pipeline.lock
        self._spotter: Spotter | None = None
        if grammar is not None:
            self.add_grammar(grammar)
        if lm is not None:
            from wfst_asr.grammar.ngram.language_model import load_language_model

            with self._reading():
                self.add_grammar(load_language_model(lm))

    def _reading(self, encoding: str | None = None) -> AbstractContextManager[None]:
        return text_encoding(self._encoding if encoding is None else encoding)

    # What can be said

    @property
    def grammars(self) -> dict[str, Grammar]:
        """The loaded grammars, by name."""
        return dict(self._set.grammars)

    @property
    def guessed(self) -> dict[str, list[str]]:
        """The words that no dictionary has, with the pronunciations that were guessed."""
        return dict(self._set.cascade.pronouncer.guessed)

    def add_grammar(
        self, grammar: GrammarSource, name: str | None = None, *, encoding: str | None = None
    ) -> str:
        """Loads a grammar, switched on, and returns its name. A `name` in use is taken over."""
        with self._reading(encoding):
            compiled = load_grammar(grammar)
            with self._lock:
                return self._set.add(compiled, name)

    def remove_grammar(self, name: str) -> None:
        with self._lock:
            self._set.remove(name)

    def enable(self, grammar: str, rule: str | None = None) -> None:
        """Switches on a grammar, or one of its top-level rules. A rule needs both on."""
        with self._lock:
            self._set.switch(grammar, rule, on=True)

    def disable(self, grammar: str, rule: str | None = None) -> None:
        with self._lock:
            self._set.switch(grammar, rule, on=False)

    def set_list(self, name: str, entries: Entries, *, encoding: str | None = None) -> None:
        """Replaces a list's entries, in all grammars, by phrases or by the lines of a `Path`.

        An entry with a value is a dict, as in `{"in": "big light[s]", "out": "light.ceiling"}`.
        """
        with self._reading(encoding), self._lock:
            self._set.set_list(name, entries)

    def add_word(self, word: str, *pronunciations: str) -> None:
        """Says how a word is pronounced, as in "L AA T EY", and lets n-gram models produce it."""
        with self._lock:
            self._set.add_word(word, pronunciations)

    def machines(self, *names: str, minimise: bool = True) -> dict[str, Fst]:
        """The named OpenFst machines of the one grammar that is on.

        They are "G", "L", "L_disambig" and "C", which are the default, and the steps of a
        static graph: "LG", "CLG" and "HCLG", which are determinised and minimised
        unless `minimise` is off.
        """
        from wfst_asr.network.export import StaticGraph

        with self._lock:
            if len(active := self._set.active()) > 1:
                raise InputError("machines are made for one grammar; disable the others")
            graph = StaticGraph(
                self._set.cascade,
                self._set.grammars[active[0]],
                self.options.acoustic_scale,
                minimise,
            )
            return {name: graph.machine(name) for name in names or ("G", "L", "L_disambig", "C")}

    # Recognition

    def recognize(
        self,
        audio: Any,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        distinct: str = "words",
        lattice: bool = False,
    ) -> Result:
        """Recognises a recording. One of over a minute is cut as by `transcribe`, and joined.

        Args:
            audio: a file (its path, its bytes or a file object), samples (an array, a tensor or
                16-bit bytes), or `(samples, rate)`.
            sample_rate: the rate of the samples.
            nbest: how many hypotheses to find.
            distinct: what must differ between them: their "words", "slots" or "meaning".
            lattice: whether to make `result.lattice`.
        """
        request = Request(nbest, distinct, lattice)
        return recognition.recognize(self.pipeline, [audio], sample_rate, request)[0]

    def recognize_speaker(
        self,
        utterances: Iterable[Any],
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        distinct: str = "words",
        lattice: bool = False,
    ) -> list[Result]:
        """Recognises several recordings of one speaker, each as `recognize` would take it.

        With `adapt="batch"`, or a speaker-adaptively trained model and no `speaker`, a first
        pass learns the voice from all of them.
        """
        request = Request(nbest, distinct, lattice)
        return recognition.recognize(self.pipeline, utterances, sample_rate, request)

    def transcribe(
        self,
        audio: Any,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        distinct: str = "words",
        detector: str = "energy",
        endpoints: Endpoints | None = None,
    ) -> list[Result]:
        """A result for each utterance of a recording of any length, cut as by `stream`."""
        request = Request(nbest, distinct)
        options = recognition.stream_options(self.pipeline, request, detector, endpoints)
        return recognition.transcribe(self.pipeline, audio, sample_rate, options)

    def stream(
        self,
        sample_rate: int = 16000,
        *,
        nbest: int = 1,
        distinct: str = "words",
        detector: str = "energy",
        endpoints: Endpoints | None = None,
        partials: bool = True,
    ) -> Stream:
        """Listens to audio as it comes. The `detector` of speech is "energy" or "gmm"."""
        request = Request(nbest, distinct)
        options = recognition.stream_options(self.pipeline, request, detector, endpoints, partials)
        return recognition.open_stream(self.pipeline, sample_rate, options)

    def spot(
        self,
        audio: Any,
        sample_rate: int | None = None,
        *,
        phrases: Sequence[str],
        threshold: float = SPOTTING_THRESHOLD,
    ) -> list[Hit]:
        """Where these phrases are said, in any speech. The grammars play no part."""
        from wfst_asr.tasks import spotting

        phrases = (phrases,) if isinstance(phrases, str) else tuple(phrases)
        if (spotter := self._spotter) is None or spotter.phrases != phrases:
            spotter = self._spotter = spotting.Spotter(self.pipeline, phrases)
        return spotter.spot(audio, sample_rate, threshold)

    def align(
        self,
        audio: Any,
        transcript: PathLike,
        sample_rate: int | None = None,
        *,
        encoding: str | None = None,
    ) -> Result:
        """The times of the words, phones and states of a text, or of the file at a `Path`.

        Either may be plain, SRT, WebVTT, a TextGrid, or lines of `start end text`.
        """
        from wfst_asr.corpus.timed_text import transcript_text
        from wfst_asr.tasks import timed_alignment

        if isinstance(transcript, os.PathLike):
            with self._reading(encoding):
                text, source = transcript_text(transcript), str(transcript)
        elif Path(transcript).suffix and "\n" not in transcript and os.path.isfile(transcript):
            raise InputError(f"{transcript}: a string is the text itself; give a pathlib.Path")
        else:
            text, source = transcript.replace("\r\n", "\n").lstrip("\ufeff"), "transcript"
        return timed_alignment.align_text(self.pipeline, audio, sample_rate, text, source)

    def show(self, audio: Any, path: PathLike, sample_rate: int | None = None) -> Result:
        """Recognises a recording in one pass, and draws that in a .png, .svg or .pdf file."""
        from wfst_asr.tasks.picture import draw

        return draw(self.pipeline, as_audio(audio, sample_rate), Path(path))

    # Speakers

    @property
    def speaker(self) -> Profile | SpeakerStore | None:
        """Whose voice is expected. It may be set, also to the path of a profile."""
        return self.pipeline.models.speaker

    @speaker.setter
    def speaker(self, value: Profile | SpeakerStore | PathLike | None) -> None:
        self.pipeline.set_speaker(value)

    def adapt(
        self,
        recordings: Iterable[Any],
        transcripts: Iterable[str] | None = None,
        sample_rate: int | None = None,
        *,
        methods: Iterable[str] | None = None,
    ) -> Profile:
        """Learns a voice. Set `speaker` to the result to use it, or add it to another profile.

        Args:
            recordings: one speaker's, each as `recognize` would take it.
            transcripts: what each says. Without them, the grammars' results are trusted.
            methods: any of "fmllr", "mllr" and "map". The default is all or, without
                transcripts, the first two.
        """
        from wfst_asr.tasks import enrolment

        texts = (
            None
            if transcripts is None
            else [(t, f"transcript {n}") for n, t in enumerate(listed(transcripts), 1)]
        )
        return enrolment.adapt(
            self.pipeline, self._analysed(recordings, sample_rate), texts, methods
        )

    def learn_word(
        self, word: str, recordings: Iterable[Any], sample_rate: int | None = None
    ) -> list[str]:
        """Finds pronunciations in a recording or two of the word alone, and does `add_word`."""
        from wfst_asr.tasks import new_words

        found = new_words.pronunciations(self.pipeline, self._analysed(recordings, sample_rate))
        self.add_word(word, *found)
        return found

    def _analysed(self, recordings: Iterable[Any], sample_rate: int | None) -> list[Features]:
        return [analyse(self.pipeline, audio, sample_rate) for audio in listed(recordings)]

    # Rejection

    @property
    def threshold(self) -> float:
        """A grammar's result is rejected if its confidence is below this. It may be set."""
        return self.pipeline.threshold

    @threshold.setter
    def threshold(self, value: float) -> None:
        self.pipeline.threshold = replace(self.options, threshold=value).threshold

    def feedback(self, result: Result, correct: bool) -> None:
        """Says whether a result's words were right. A wrong decision moves the threshold."""
        from wfst_asr.search.threshold import after_feedback

        with self._lock:
            self.threshold = after_feedback(self.threshold, result.confidence, correct)

    # Features and scores

    def features(self, audio: Any, sample_rate: int | None = None) -> np.ndarray:
        """The front end's output: a row a frame."""
        return analyse(self.pipeline, audio, sample_rate).frames

    def scores(self, audio: Any, sample_rate: int | None = None) -> np.ndarray:
        """The log-likelihoods of all tied states, as `decode_scores` takes them."""
        return recognition.all_scores(self.pipeline, analyse(self.pipeline, audio, sample_rate))

    def decode_features(
        self, features: Any, *, nbest: int = 1, distinct: str = "words", lattice: bool = False
    ) -> Result:
        """Recognises what `features` returns, or the cepstra before their normalisation."""
        given = given_features(self.pipeline, np.asarray(features))
        return self.recognize(given, nbest=nbest, distinct=distinct, lattice=lattice)

    def decode_scores(
        self, scores: Any, *, nbest: int = 1, distinct: str = "words", lattice: bool = False
    ) -> Result:
        """Searches your own log-likelihoods: a row a step, a column for each tied state."""
        return recognition.decode_scores(self.pipeline, scores, Request(nbest, distinct, lattice))
