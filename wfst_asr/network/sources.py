"""Reading the machines that a user gives for a stage, and finding their symbols."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst.composition import as_transducer
from wfst_asr.fst.files import read_fst
from wfst_asr.fst.flat import EPSILON, FST_MAGIC, FlatFst
from wfst_asr.fst.text import read_symbol_table, read_text_arcs
from wfst_asr.fst.transducer import Symbols, Transducer, TransducerChain
from wfst_asr.network.own_units import BLANKS
from wfst_asr.util.files import decode_text, numbered_lines, read_bytes, read_text

# The files beside a machine that hold the symbols which it reads and writes, if it has none.
_TABLES = {
    "H": ("tokens.txt", "units.txt"), "C": ("units.txt", "phones.txt"),
    "L": ("phones.txt", "words.txt"), "LG": ("phones.txt", "words.txt"),
    "CLG": ("units.txt", "words.txt"), "HCLG": ("tokens.txt", "words.txt"),
}  # fmt: skip
_K2_END = "-1"
_WEIGHT = re.compile(r"-?[\d.]+(e[-+]?\d+)?")


def read_stage(stage: str, given: Any) -> list[Transducer]:
    """Returns the machine of a stage, or its list of machines, from objects or files.

    A machine without symbols takes those of its neighbours in the list.
    """
    sources = list(given) if isinstance(given, list | tuple) else [given]
    if not sources:
        raise InputError(f"the list of machines for {stage} is empty; give one, or leave it out")
    names = [stage] if len(sources) == 1 else [f"{stage}[{n}]" for n in range(len(sources))]
    reads, writes = _TABLES[stage]
    machines = [_read(sources[0], names[0], reads), *map(_read, sources[1:], names[1:])]
    for machine in machines:
        _check_ends(machine)
    if machines[0].inputs is None and reads == "phones.txt":
        machines[0] = replace(machines[0], inputs=_first_table(machines[0]))
    if machines[-1].outputs is None:
        machines[-1] = replace(machines[-1], outputs=_beside(sources[-1], writes))
    for at in range(1, len(machines)):
        if machines[at].inputs is None:
            machines[at] = replace(machines[at], inputs=machines[at - 1].outputs)
            if machines[at].outputs is None and writes != "words.txt":
                machines[at] = replace(machines[at], outputs=machines[at].inputs)
    for at in reversed(range(len(machines) - 1)):
        if machines[at].outputs is None:
            machines[at] = replace(machines[at], outputs=machines[at + 1].inputs)
            if machines[at].inputs is None and reads == "phones.txt":
                machines[at] = replace(machines[at], inputs=machines[at].outputs)
    return machines


def _check_ends(machine: Transducer) -> None:
    if isinstance(body := machine.body, TransducerChain):
        for operand in body.operands:
            _check_ends(replace(operand, name=f"{operand.name} of {machine.name}"))
    elif isinstance(body, FlatFst):
        if body.start < 0:
            raise InputError(
                f"{machine.name} has no start state; call set_start or, if it is the empty result "
                "of a composition, check the labels of its operands"
            )
        if not np.isfinite(body.finals).any():
            raise InputError(
                f"{machine.name} has no final state; call set_final or, in a text file, put that "
                "state's number on a line of its own"
            )


def _first_table(machine: Transducer) -> Symbols | None:
    """In a composition, as in a list, a rule without symbols has those of the next machine."""
    if machine.inputs is not None or not isinstance(machine.body, TransducerChain):
        return machine.inputs
    tables = (table for one in machine.body.operands for table in (_first_table(one), one.outputs))
    return next((table for table in tables if table is not None), None)


def _read(source: Any, name: str, reads: str | None = None) -> Transducer:
    """`reads` names the file that may have its input symbols, if it is the first of its stage."""
    if not isinstance(source, str | os.PathLike):
        return as_transducer(source, name)
    data, name, is_k2 = read_bytes(source), os.fspath(source), False
    if data.startswith(FST_MAGIC):
        machine = Transducer.of(read_fst(data, name), name)
    elif data.startswith(b"PK\3\4"):
        raise InputError(
            f"{name}: this is an archive, as torch.save writes; give an OpenFst machine, or the "
            "text of k2.to_str"
        )
    else:
        machine, is_k2 = _from_text(decode_text(data, name), name, reads == "tokens.txt")
    if machine.inputs is None and reads == "tokens.txt":
        return machine if is_k2 else _with_frame_labels(machine, _beside(source, reads))
    if machine.inputs is None and reads:
        machine = replace(machine, inputs=_beside(source, reads))
    if machine.inputs is None and reads == "phones.txt":  # a CTC model's phones are its tokens
        machine = replace(machine, inputs=_beside(source, "tokens.txt", (EPSILON, "<blk>")))
    return machine


def _with_frame_labels(machine: Transducer, tokens: Symbols | None) -> Transducer:
    """Returns a machine that reads frames, with label 0 for epsilon alone.

    WeNet's `tokens` list the blank after epsilon, and name the labels. In icefall's, `<eps>` is the
    blank itself. An epsilon loop has no use, so a label 0 on a loop is k2's blank.
    """
    if tokens and not BLANKS.isdisjoint(tokens.values()):
        return replace(machine, inputs=tokens)
    if isinstance(flat := machine.body, FlatFst):
        read, written = flat.arcs["input"], flat.arcs["output"]
        if ((flat.arcs["next"] == flat.sources) & (read == 0) & (written == 0)).any():
            return Transducer.stored(
                machine.name, None, machine.outputs, flat.relabelled(read + 1, written)
            )
    return machine


def _from_text(text: str, name: str, reads_frames: bool) -> tuple[Transducer, bool]:
    """Also returns whether the text is k2's. Each side may be in numbers or in symbols.

    k2 ends each path with the label -1, and reads a frame's first token as label 0. It writes
    log-probabilities or, with `openfst=True`, costs. Their sign tells which.
    """
    lines = [(place, line.split()) for place, line in numbered_lines(text, name)]
    if not lines:
        raise InputError(f"{name}: the file is empty; give an OpenFst machine")
    arcs = [fields for _, fields in lines if len(fields) > 2]
    acceptor = _is_acceptor(arcs)
    columns = [{fields[at] for fields in arcs if fields[at:]} for at in (2, 2 if acceptor else 3)]
    numeric = [all(label.isdecimal() or label == _K2_END for label in one) for one in columns]
    is_k2, labels = all(numeric) and _K2_END in columns[0], {EPSILON: 0}

    def reader(side: int, shift: int) -> Callable[[str], int]:
        if not numeric[side]:
            return lambda symbol: labels.setdefault(symbol, len(labels))
        return lambda number: 0 if is_k2 and number == _K2_END else int(number) + shift

    flat = read_text_arcs(lines, reader(0, is_k2 and reads_frames), acceptor, reader(1, 0))
    if is_k2 and (weights := flat.arcs["weight"])[np.isfinite(weights)].sum() < 0:
        weights *= -1
    inputs, outputs = (None if is_numeric else dict(enumerate(labels)) for is_numeric in numeric)
    return Transducer.stored(name, inputs, outputs, flat), is_k2


def _is_acceptor(arcs: Sequence[Sequence[str]]) -> bool:
    """A fourth field is an output label, unless those fields can only be weights."""
    fourth = {fields[3] for fields in arcs if fields[3:]}
    if any(fields[4:] for fields in arcs) or not all(map(_WEIGHT.fullmatch, fourth)):
        return False
    if not all(field.isdecimal() or field == _K2_END for field in fourth):
        return True
    # Among numbers, an arc with three fields may as well have lost its output.
    has_symbols = not all(fields[2].isdecimal() for fields in arcs)
    return not fourth or (has_symbols and any(len(fields) == 3 for fields in arcs))


def _beside(source: Any, name: str, zeros: Sequence[str] = (EPSILON,)) -> Symbols | None:
    """A list of tokens is no symbol table unless it begins with one of `zeros`, and then 0."""
    if not isinstance(source, str | os.PathLike):
        return None
    if not (path := Path(source).with_name(name)).is_file():
        return None
    if name == "tokens.txt" and read_text(path).split()[:2] not in [[one, "0"] for one in zeros]:
        return None
    return dict(read_symbol_table(path))
