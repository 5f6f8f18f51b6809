"""Files of other toolkits that are no grammars, though people take them for one."""

import re
import struct
from pathlib import Path

import numpy as np

from wfst_asr.errors import Place
from wfst_asr.fst.flat import FlatFst

_ARCHIVE = "an OpenFst archive (FAR) of several machines; take one out with farextract"
_BEGINNINGS = {
    re.escape(struct.pack("<i", 2125656924)): _ARCHIVE,
    re.escape(struct.pack("<i", 5656924)): _ARCHIVE,
    rb"(?:\xef\xbb\xbf)?\s*(?:iARPA|qARPA|iqARPA)[\d \t]*[\r\n]": (
        "IRSTLM's intermediate or quantised form (iARPA, qARPA), whose weights are not ARPA's; "
        "convert it with compile-lm --text=yes"
    ),
    rb"Q?blmt[ I]": "IRSTLM's binary n-gram model; convert it with compile-lm --text=yes",
    rb"mmap lm http": "KenLM's binary n-gram model; give the ARPA file that it was made from",
    rb"....Darpa Trigram LM": "Sphinx's old DMP form; convert it to ARPA with sphinx_lm_convert",
    rb"(?:\0B)?<ConstArpaLm>": "Kaldi's G.carpa; give the ARPA file that it was made from",
}
_GRAPH_NAMES = {"HCLG", "HCLGa", "HCLr", "CLG", "LG", "TLG", "L", "L_disambig"}
GRAPH_TABLES = {"tied states", "labels"}  # those that the command `graph` writes


def refuse_foreign(data: bytes, source: str) -> None:
    for beginning, what in _BEGINNINGS.items():
        if re.match(beginning, data[:100], re.DOTALL):
            raise Place(source).error(f"this is {what}")


def refuse_graph(flat: FlatFst, table: str | None, source: str) -> None:
    """`table` names its own input symbols. Kaldi stores none, so its graphs are told by their
    names, or by the loops of their HMM states: one a state, with many labels and no output."""
    arcs = flat.arcs
    is_loop = (arcs["next"] == flat.sources) & (arcs["input"] > 0) & (arcs["output"] == 0)
    looping = np.unique(flat.sources[is_loop])
    has_hmms = len(np.unique(arcs["input"][is_loop])) > 2 and is_loop.sum() < 1.5 * len(looping)
    is_named = Path(source).name.partition(".")[0] in _GRAPH_NAMES
    is_named &= bool(((arcs["input"] != arcs["output"]) & (arcs["input"] > 0)).any())
    if table in GRAPH_TABLES or (table is None and (has_hmms or is_named)):
        raise Place(source).error(
            "this is a compiled decoding graph, such as HCLG, which reads HMM states or phones "
            "and not words; give the grammar or the G.fst that it was made from, or decode it "
            'as its stage, with --machine HCLG=FILE (or CLG, LG) or machines={"HCLG": ...}'
        )
