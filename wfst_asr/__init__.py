"""Speech recognition with lazily composed weighted finite-state transducers.

The names listed here are the public interface. They are imported on first use, so that the
command line can limit threads before numpy loads.
"""

TYPE_CHECKING = False  # Nothing is imported here, where Ctrl-C would give a traceback.

if TYPE_CHECKING:
    from wfst_asr.acoustic.model import Model as Model
    from wfst_asr.acoustic.scorer import Scorer as Scorer
    from wfst_asr.errors import InputError as InputError
    from wfst_asr.frontend.front_end import FrontEnd as FrontEnd
    from wfst_asr.fst.composition import Composition as Composition
    from wfst_asr.fst.composition import compose as compose
    from wfst_asr.fst.machine import Machine as Machine
    from wfst_asr.grammar.formats.load import load_grammar as load_grammar
    from wfst_asr.grammar.grammar import Grammar as Grammar
    from wfst_asr.grammar.semantics.meaning import Parse as Parse
    from wfst_asr.lattice.lattice import Lattice as Lattice
    from wfst_asr.lattice.lattice import sweep_weights as sweep_weights
    from wfst_asr.lm.tools import estimate_language_model as estimate_language_model
    from wfst_asr.lm.tools import perplexity as perplexity
    from wfst_asr.pipeline.endpointer import Endpoints as Endpoints
    from wfst_asr.pipeline.events import Event as Event
    from wfst_asr.pipeline.stream import Stream as Stream
    from wfst_asr.recognizer import Recognizer as Recognizer
    from wfst_asr.search.options import Duration as Duration
    from wfst_asr.search.options import SearchOptions as SearchOptions
    from wfst_asr.search.result import Hit as Hit
    from wfst_asr.search.result import Hypothesis as Hypothesis
    from wfst_asr.search.result import Mismatch as Mismatch
    from wfst_asr.search.result import Phone as Phone
    from wfst_asr.search.result import Result as Result
    from wfst_asr.search.result import State as State
    from wfst_asr.search.result import Word as Word
    from wfst_asr.search.threshold import choose_threshold as choose_threshold
    from wfst_asr.speaker.profile import Profile as Profile
    from wfst_asr.speaker.store import SpeakerStore as SpeakerStore
    from wfst_asr.tasks.g2p import train_letter_to_sound as train_letter_to_sound
    from wfst_asr.tasks.verifier import Verdict as Verdict
    from wfst_asr.tasks.verifier import Verifier as Verifier
    from wfst_asr.training.options import TrainingOptions as TrainingOptions
    from wfst_asr.training.train import TrainingReport as TrainingReport
    from wfst_asr.training.train import train as train
    from wfst_asr.transcripts.error_rate import ErrorRate as ErrorRate
    from wfst_asr.transcripts.error_rate import error_rate as error_rate
    from wfst_asr.transcripts.significance import compare_systems as compare_systems
    from wfst_asr.transcripts.significance import error_interval as error_interval

__version__ = "0.1.0"

_PUBLIC = {
    "acoustic.model": "Model",
    "acoustic.scorer": "Scorer",
    "transcripts.error_rate": "ErrorRate error_rate",
    "errors": "InputError",
    "frontend.front_end": "FrontEnd",
    "grammar.formats.load": "load_grammar",
    "grammar.grammar": "Grammar",
    "lm.tools": "estimate_language_model perplexity",
    "transcripts.significance": "compare_systems error_interval",
    "grammar.semantics.meaning": "Parse",
    "fst.machine": "Machine",
    "fst.composition": "Composition compose",
    "recognizer": "Recognizer",
    "pipeline.endpointer": "Endpoints",
    "pipeline.events": "Event",
    "pipeline.stream": "Stream",
    "tasks.g2p": "train_letter_to_sound",
    "tasks.verifier": "Verdict Verifier",
    "lattice.lattice": "Lattice sweep_weights",
    "search.options": "Duration SearchOptions",
    "search.result": "Hit Hypothesis Mismatch Phone Result State Word",
    "search.threshold": "choose_threshold",
    "speaker.profile": "Profile",
    "speaker.store": "SpeakerStore",
    "training.options": "TrainingOptions",
    "training.train": "TrainingReport train",
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> object:
        import importlib

        if name not in _MODULE_OF:
            raise AttributeError(f"module 'wfst_asr' has no attribute '{name}'")
        return getattr(importlib.import_module(f"wfst_asr.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
