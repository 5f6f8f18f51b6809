"""Speech in, results out. A task is imported by the method that runs it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np

from wfst_asr.acoustic.model import LexiconSource, Model
from wfst_asr.acoustic.scorer import Scorer, unpadded
from wfst_asr.audio.audio import as_audio
from wfst_asr.audio.raw import RawRate, encoding_of, raw_format
from wfst_asr.errors import InputError
from wfst_asr.frontend.front_end import FrontEnd
from wfst_asr.grammar.formats.load import GrammarSource, load_grammar
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.network.graph import Graph
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features, analyse, given_features
from wfst_asr.pipeline.variants import Voice
from wfst_asr.search.options import SPOTTING_THRESHOLD, WAKE_THRESHOLD, SearchKeywords
from wfst_asr.search.result import Hit, Result
from wfst_asr.search.search import Request
from wfst_asr.tasks import recognition
from wfst_asr.util.default_data import DEFAULT
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.files import PathLike, listed, temporary_space
from wfst_asr.util.runs import one_run
from wfst_asr.util.sharing import Lock

if TYPE_CHECKING:
    from pynini import Fst
    from torch import Tensor

    from wfst_asr.acoustic.neural.windowed import Factory
    from wfst_asr.grammar.boost import BoostSource
    from wfst_asr.grammar.lists import Entries
    from wfst_asr.lattice.neural import SentenceScorer
    from wfst_asr.pipeline.endpointer import Endpoints
    from wfst_asr.pipeline.stream import Stream
    from wfst_asr.speaker.profile import Profile
    from wfst_asr.speaker.store import SpeakerStore
    from wfst_asr.tasks.spotting import Spotter
else:  # for tools that evaluate annotations
    BoostSource = SentenceScorer = Any
    Fst = Tensor = Factory = Entries = Endpoints = Stream = Profile = SpeakerStore = Any

_USUAL_RATE = RawRate(16000)  # an object of its own, which tells that no rate was given


class Recognizer:
    """Recognises the sentences of its grammars. Threads may share one, and processes copy it.

    Args:
        grammar: anything that `load_grammar` takes. More can be added later.
        model: "en-us", "en-neural", "en-large", a model file, the folder of a CMU Sphinx model,
            a CTC model's Hugging Face name, folder or .onnx file, or a `Model`.
        lm: an n-gram model: "en-us", an ARPA file or a Sphinx .lm.bin. A list is interpolated.
        lm_weights: a number for each of `lm`, or a file of sentences to fit those on.
        boost: terms for dictation and free speech to hear readily: a file, a list of its lines,
            or a dict of weights.
        rescore: what chooses among dictation's best sentences: a causal language model's hub name
            or folder, or a function from a list of sentences to their natural-log probabilities.
        rescore_weight: of its costs, beside the search's.
        written: whether dictation gets figures, capitals and the ends of sentences.
        home_assistant: a language whose built-in intents to load, as in `load_grammar`.
        dictation: the n-gram model for free speech inside a grammar.
        lexicon: a dictionary, as a file or a dict, whose words add to, or replace, the model's.
        machines: your own transducers by their stages: "H", "C" and "L" or, in place of a
            grammar too, "LG", "CLG" or "HCLG". A list stands for its lazy composition.
        language: the code of the language, such as "de", in place of the model's. It decides how
            numbers are said.
        strict: refuse words whose pronunciation would be a guess.
        letter_to_sound: a file from `train_letter_to_sound` to guess with.
        normalisation: "two-means", "two-means-by-frame", "mean" or "none", in place of the
            model's choice.
        reject: whether results may be marked as rejected.
        skip_silence: whether to leave out the middle of a recording's long silences.
        precompose: build the whole network before searching it.
        device: where torch scores Gaussians, or runs a Hugging Face model.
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
        pipeline: its engine and its current graph. It is not a stable interface.
    """

    def __init__(
        self,
        grammar: GrammarSource | None = None,
        model: PathLike | Model = DEFAULT,
        *,
        lm: PathLike | Grammar | Sequence[PathLike] | None = None,
        dictation: PathLike | Grammar = DEFAULT,
        lexicon: LexiconSource | None = None,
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
        machines: Mapping[str, Any] | None = None,
        language: str | None = None,
        lm_weights: Sequence[float] | PathLike | None = None,
        boost: BoostSource | None = None,
        rescore: PathLike | SentenceScorer | None = None,
        rescore_weight: float | None = None,
        written: bool = False,
        home_assistant: str | None = None,
        **options: Unpack[SearchKeywords],
    ) -> None:
        with text_encoding(encoding):
            grammar, machines = _grammar_among(machines, grammar)
            self.pipeline = Pipeline.of(
                model, lexicon=lexicon, strict=strict, letter_to_sound=letter_to_sound,
                normalisation=normalisation, reject=reject, skip_silence=skip_silence,
                precompose=precompose, device=device, speaker=speaker, adapt=adapt,
                fast_speech=fast_speech, compensate_noise=compensate_noise, network=network,
                run_lengths=run_lengths, front_end=front_end, scorer=scorer, dictation=dictation,
                machines=machines, language=language, rescore=rescore,
                rescore_weight=rescore_weight, written=written, **options,
            )  # fmt: skip
        self.model, self.options, self._lock = self.pipeline.model, self.pipeline.options, Lock()
        self._spotter: Spotter | None = None
        if home_assistant:
            with self._reading():
                grammar = load_grammar(grammar, home_assistant=home_assistant)
        if grammar is not None:
            self.add_grammar(grammar)
        if lm is not None:
            from wfst_asr.lm.language_model import load_language_model

            with self._reading():
                self.add_grammar(ngrams := load_language_model(lm, lm_weights))
        elif lm_weights is not None:
            raise InputError("lm_weights are for several n-gram models; give those as lm")
        self.pipeline = self.pipeline.only(None, boost)
        if lm is not None:
            self.pipeline.warn_of_unused_words(ngrams)

    def _reading(self, encoding: str | None = None) -> AbstractContextManager[None]:
        return text_encoding(self.pipeline.engine.encoding if encoding is None else encoding)

    @property
    def _graph(self) -> Graph:
        return self.pipeline.graph

    @_graph.setter
    def _graph(self, graph: Graph) -> None:
        self.pipeline = replace(self.pipeline, graph=graph)

    # What can be said

    @property
    def grammars(self) -> dict[str, Grammar]:
        """The loaded grammars, by name."""
        return dict(self._graph.grammars)

    @property
    def guessed(self) -> dict[str, list[str]]:
        """The words that no dictionary has, with the pronunciations that were guessed."""
        return dict(self.pipeline.pronouncer.guessed)

    def add_grammar(
        self, grammar: GrammarSource, name: str | None = None, *, encoding: str | None = None
    ) -> str:
        """Loads a grammar, switched on, and returns its name. A `name` in use is taken over."""
        with self._reading(encoding):
            compiled = load_grammar(grammar, language=self.pipeline.engine.language)
            with self._lock:
                name = self._graph.free_name(compiled) if name is None else name
                self._graph = self._graph.with_grammar(compiled, name)
        return name

    def remove_grammar(self, name: str) -> None:
        """Unloads the grammar of this name."""
        with self._lock:
            self._graph = self._graph.without_grammar(name)

    def enable(self, grammar: str, rule: str | None = None) -> None:
        """Switches on a grammar, or one of its top-level rules. A rule needs both on."""
        with self._lock:
            self._graph = self._graph.switched(grammar, rule, on=True)

    def disable(self, grammar: str, rule: str | None = None) -> None:
        """Switches off a grammar, or one of its top-level rules."""
        with self._lock:
            self._graph = self._graph.switched(grammar, rule, on=False)

    def set_list(self, name: str, entries: Entries, *, encoding: str | None = None) -> None:
        """Replaces a list's entries, in all grammars, by phrases or by the lines of a `Path`.

        An entry with a value is a dict, as in `{"in": "big light[s]", "out": "light.ceiling"}`.
        """
        with self._reading(encoding), self._lock:
            self._graph = self._graph.with_list(name, entries)

    def add_word(self, word: str, *pronunciations: str) -> None:
        """Says how a word is pronounced, as in "L AA T EY", and lets n-gram models produce it."""
        with self._lock:
            self._graph = self._graph.with_word(word, pronunciations)

    def machines(self, *names: str, minimise: bool = True) -> dict[str, Fst]:
        """Returns the named OpenFst machines of the one grammar that is on.

        They are "G", "L", "L_disambig" and "C", which are the default, "H", and the steps of a
        static graph: "LG", "CLG" and "HCLG", which are determinised and minimised
        unless `minimise` is off.
        """
        from wfst_asr.network.export import StaticGraph

        graph = self._graph
        if graph.stages:
            raise InputError(
                "machines() gives the default stages; ask a recognizer without machines="
            )
        if len(active := graph.active()) > 1:
            raise InputError("machines are made for one grammar; disable the others")
        scale = self.options.acoustic_scale
        static = StaticGraph(graph.cascade, graph.grammars[active[0]], scale, minimise)
        return {name: static.machine(name) for name in names or ("G", "L", "L_disambig", "C")}

    # Recognition

    def recognize(
        self,
        audio: Any,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        distinct: str = "words",
        lattice: bool = False,
        grammar: GrammarSource | None = None,
        boost: BoostSource | None = None,
        raw_encoding: str | None = None,
    ) -> Result:
        """Recognises a recording. One of over a minute is cut as by `transcribe`, and joined.

        Args:
            audio: a file (its path, its bytes or a file object), samples (an array, a tensor or
                16-bit bytes), or `(samples, rate)`.
            sample_rate: the rate of the samples.
            nbest: how many hypotheses to find.
            distinct: what must differ between them: their "words", "slots" or "meaning".
            lattice: whether to make `result.lattice`.
            grammar: what to listen for, this time only: the name of a loaded grammar, or
                anything that `load_grammar` takes.
            boost: further terms to boost, this time only.
            raw_encoding: "mulaw" or "alaw", for bytes or a file without a header.
        """
        sample_rate = raw_format(sample_rate, raw_encoding)
        request, pipeline = Request(nbest, distinct, lattice), self.pipeline.only(grammar, boost)
        return recognition.recognize(pipeline, [audio], sample_rate, request)[0]

    def recognize_speaker(
        self,
        utterances: Iterable[Any],
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        distinct: str = "words",
        lattice: bool = False,
        grammar: GrammarSource | None = None,
    ) -> list[Result]:
        """Recognises several recordings of one speaker, each as `recognize` would take it.

        With `adapt="batch"`, or a speaker-adaptively trained model and no `speaker`, a first
        pass learns the voice from all of them.
        """
        request = Request(nbest, distinct, lattice)
        return recognition.recognize(self.pipeline.only(grammar), utterances, sample_rate, request)

    def transcribe(
        self,
        audio: Any,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        distinct: str = "words",
        detector: str = "energy",
        endpoints: Endpoints | None = None,
        grammar: GrammarSource | None = None,
        boost: BoostSource | None = None,
        raw_encoding: str | None = None,
    ) -> list[Result]:
        """Returns a result for each utterance of a recording of any length, cut as by `stream`."""
        request = Request(nbest, distinct)
        options = recognition.stream_options(self.pipeline, request, detector, endpoints)
        return recognition.transcribe(
            self.pipeline.only(grammar, boost),
            audio,
            raw_format(sample_rate, raw_encoding),
            options,
        )

    def stream(
        self,
        sample_rate: int = _USUAL_RATE,
        *,
        nbest: int = 1,
        distinct: str = "words",
        detector: str = "energy",
        endpoints: Endpoints | None = None,
        partials: bool = True,
        grammar: GrammarSource | None = None,
        boost: BoostSource | None = None,
        raw_encoding: str | None = None,
        keys: bool = False,
        barge_in: str = "sound",
        no_input: float | None = None,
        max_speech: float | None = None,
        wake: Sequence[str] | Mapping[str, float | None] = (),
        wake_threshold: float = WAKE_THRESHOLD,
        follow_up: float = 0.0,
    ) -> Stream:
        """Returns a stream, which listens to audio as it comes.

        Args:
            sample_rate: in hertz. It is 16,000 by default, and 8,000 for mu-law and A-law.
            nbest, distinct: as for `recognize`.
            detector: what finds speech: "energy" or "gmm".
            endpoints: the pauses that end an utterance.
            partials: whether to give "partial" events.
            grammar: as for `Stream.use`.
            boost: further terms to boost, for this stream alone.
            raw_encoding: that of the bytes that it is fed: "pcm16", "mulaw" or "alaw".
            keys: whether to give "key" events for keypad tones, which then fill the grammar.
            barge_in: what gives "speech_started": any "sound", or only evidence of "speech".
            no_input: the seconds without an answer that give a "no_input" event.
            max_speech: the seconds after which an utterance is cut, and rejected as "too-long".
            wake: phrases, one of which must come before each command. A mapping gives each its
                own threshold.
            wake_threshold: the least confidence of the others.
            follow_up: the seconds after a result in which the next needs no wake phrase.
        """
        from wfst_asr.tasks.phrase_lists import thresholds_of

        rate = raw_format(None if sample_rate is _USUAL_RATE else sample_rate, raw_encoding)
        request = Request(nbest, distinct)
        phrases = [wake] if isinstance(wake, str) else wake
        options = replace(
            recognition.stream_options(self.pipeline, request, detector, endpoints, partials),
            boosted=self.pipeline.terms(boost), raw_encoding=encoding_of(rate), keys=keys,
            barge_in=barge_in, no_input=no_input, max_speech=max_speech, follow_up=follow_up,
            wake=thresholds_of(phrases, wake_threshold) if phrases else {},
        )  # fmt: skip
        rate = sample_rate if rate is None else rate
        return recognition.open_stream(lambda: self.pipeline, rate, options, grammar)

    def spot(
        self,
        audio: Any,
        sample_rate: int | None = None,
        *,
        phrases: Sequence[str] | Mapping[str, float | None] | os.PathLike[str],
        threshold: float = SPOTTING_THRESHOLD,
    ) -> list[Hit]:
        """Returns where these phrases are said, in any speech. The grammars play no part.

        Args:
            phrases: a list, a mapping from each phrase to its own threshold, or the `Path` of a
                file with lines such as `smart mirror /0.6/`.
            threshold: the least confidence of a hit, for the phrases that have none of their own.
                It also takes the place of the thresholds in a PocketSphinx keyword list.
        """
        from wfst_asr.tasks import phrase_lists, spotting

        if isinstance(phrases, os.PathLike):
            with self._reading():
                phrases = phrase_lists.read_phrases(phrases)
        least = phrase_lists.thresholds_of(
            [phrases] if isinstance(phrases, str) else phrases, threshold
        )
        pipeline, spotter = self.pipeline, self._spotter
        if spotter is None or (spotter.pipeline, spotter.phrases) != (pipeline, tuple(least)):
            spotter = self._spotter = spotting.Spotter(pipeline, tuple(least))
        hits = spotter.spot(audio, sample_rate, min(least.values()))
        return [hit for hit in hits if hit.confidence >= least[hit.phrase]]

    def align(
        self,
        audio: Any,
        transcript: PathLike,
        sample_rate: int | None = None,
        *,
        encoding: str | None = None,
    ) -> Result:
        """Returns the times of the words, phones and states of a text, or of the file at a `Path`.

        Either may be plain, SRT, WebVTT, a TextGrid, or lines of `start end text`. In place of
        the audio there may be its scores, as `decode_scores` takes them.
        """
        from wfst_asr.tasks import timed_alignment
        from wfst_asr.transcripts.timed_text import transcript_text

        if isinstance(transcript, os.PathLike):
            with self._reading(encoding):
                text, source = transcript_text(transcript), str(transcript)
        elif Path(transcript).suffix and "\n" not in transcript and os.path.isfile(transcript):
            raise InputError(f"{transcript}: a string is the text itself; give a pathlib.Path")
        else:
            text, source = transcript, "transcript"
        with temporary_space():
            return timed_alignment.align_text(self.pipeline, audio, sample_rate, text, source)

    def show(self, audio: Any, path: PathLike, sample_rate: int | None = None) -> Result:
        """Recognises a recording in one pass, and draws that in a .png, .svg or .pdf file."""
        from wfst_asr.tasks.picture import draw

        with one_run():
            return draw(self.pipeline, as_audio(audio, sample_rate), Path(path))

    # Speakers

    @property
    def speaker(self) -> Profile | SpeakerStore | None:
        """Whose voice is expected. It may be set, also to the path of a profile."""
        return self.pipeline.voice.speaker

    @speaker.setter
    def speaker(self, value: Profile | SpeakerStore | PathLike | None) -> None:
        with self._lock:
            self.pipeline = replace(self.pipeline, voice=Voice(self.pipeline.engine.models, value))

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
        with self._lock:
            self.pipeline = replace(
                self.pipeline, threshold=replace(self.options, threshold=value).threshold
            )

    def feedback(self, result: Result, correct: bool) -> None:
        """Says whether a result's words were right. A wrong decision moves the threshold."""
        from wfst_asr.search.threshold import after_feedback

        with self._lock:
            self.threshold = after_feedback(self.threshold, result.confidence, correct)

    # Features and scores

    def features(self, audio: Any, sample_rate: int | None = None) -> np.ndarray:
        """Returns the features of a recording, as `[frames, dimensions]`."""
        return analyse(self.pipeline, audio, sample_rate).frames

    def scores(self, audio: Any, sample_rate: int | None = None) -> np.ndarray:
        """Returns the log-likelihoods of a recording, as `[rows, tied states]`."""
        return recognition.all_scores(self.pipeline, analyse(self.pipeline, audio, sample_rate))

    def decode_features(
        self, features: Any, *, nbest: int = 1, distinct: str = "words", lattice: bool = False
    ) -> Result:
        """Recognises what `features` returns, or the cepstra before their normalisation."""
        given = given_features(self.pipeline, np.asarray(features))
        return self.recognize(given, nbest=nbest, distinct=distinct, lattice=lattice)

    @overload
    def decode_scores(
        self, scores: Any, *, nbest: int = 1, distinct: str = "words", lattice: bool = False,
        grammar: GrammarSource | None = None,
    ) -> Result: ...  # fmt: skip

    @overload
    def decode_scores(
        self, scores: Any, lengths: Any, *, nbest: int = 1, distinct: str = "words",
        lattice: bool = False, grammar: GrammarSource | None = None,
    ) -> list[Result]: ...  # fmt: skip

    def decode_scores(
        self,
        scores: Any,
        lengths: Any = None,
        *,
        nbest: int = 1,
        distinct: str = "words",
        lattice: bool = False,
        grammar: GrammarSource | None = None,
    ) -> Result | list[Result]:
        """Searches your own log-likelihoods, an array or tensor of `[rows, tied states]`.

        For a padded batch of `[utterances, rows, tied states]`, it returns a list of results.
        `lengths` then has each utterance's rows. Without it, a batch of one gives one result.
        """
        pipeline, request = self.pipeline.only(grammar), Request(nbest, distinct, lattice)
        results = [
            recognition.decode_scores(pipeline, s, request) for s in unpadded(scores, lengths)
        ]
        return results[0] if lengths is None and len(results) == 1 else results

    def log_likelihood(
        self, scores: Any, text: str | Sequence[str] | None = None, lengths: Any = None
    ) -> Tensor:
        """Returns the log of the summed probability of all paths, as a tensor with gradients.

        Args:
            scores: log-likelihoods as `[rows, tied states]`, which gives one number, or a padded
                batch of them, which gives one for each utterance.
            text: what is said, or a text for each utterance. By default, all that the grammars
                allow is summed.
            lengths: the rows of each utterance of a batch.
        """
        from wfst_asr.tasks.likelihood import log_likelihood

        return log_likelihood(self.pipeline, scores, text, lengths)


def _grammar_among(
    machines: Mapping[str, Any] | None, grammar: GrammarSource | None
) -> tuple[GrammarSource | None, Mapping[str, Any] | None]:
    """`machines()` gives G among the others. It serves as the grammar, or must be the same."""
    if not isinstance(machines, Mapping) or "G" not in machines:
        return grammar, machines
    others, own = {name: m for name, m in machines.items() if name != "G"}, machines["G"]
    if grammar is None:
        return own, others
    grammar = load_grammar(grammar)
    if not (hasattr(own, "write_to_string") and own == grammar.to_fst()):
        raise InputError("the grammar and the machine G differ; leave one out")
    return grammar, others
