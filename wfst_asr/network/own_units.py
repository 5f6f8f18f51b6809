"""What the input labels of a user's C, CLG, H or HCLG stand for."""

import re
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.hmms import CtcHmms, Hmms
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import EPSILON
from wfst_asr.fst.transducer import Transducer
from wfst_asr.lexicon.phones import GARBAGE, SUFFIXES, PhoneSet, Position
from wfst_asr.network.context import Part, Units

_ONE_FRAME = np.array([np.inf, 0, np.inf], np.float32)  # the costs of staying, leaving, skipping
BLANKS = frozenset(("<blk>", "<blank>"))


def state_symbols(count: int) -> list[str]:
    """Returns the symbols of a graph that reads so many tied states."""
    return [EPSILON, *(f"s{n}" for n in range(count))]


def frame_units(machine: Transducer, hmms: Hmms) -> tuple[Transducer, Units]:
    """Returns the machine with label n for tied state n - 1, and a unit of one frame for each."""
    count, phones = int(hmms.plain_states([GARBAGE])[0]), hmms.phones
    symbols = state_symbols(count)
    if machine.inputs is None:
        machine = replace(machine, inputs=dict(enumerate(symbols)))
        if (largest := max(machine.labels("input"), default=0)) > count:
            raise InputError(
                f"{machine.name} reads the label {largest}, but the model scores {count} states or "
                "tokens, which are the labels from 1 on; use the model that it was made for, and "
                "replace Kaldi's transition-ids by pdf-ids plus 1"
            )
    named = machine.inputs or {}
    own = [symbol for symbol in named.values() if re.fullmatch(r"s\d+", symbol)]
    is_whole = set(own) == {f"s{n}" for n in range(len(own))}  # text names only those in use
    if own and is_whole and own[0] not in phones.numbers and len(own) != count:
        raise InputError(
            f"{machine.name} is for a model with {len(own)} tied states, and this one has {count}; "
            "use the model that it was made for"
        )
    labels = {symbol: label for label, symbol in enumerate(symbols)}
    if isinstance(hmms, CtcHmms):
        labels |= dict.fromkeys(BLANKS, 1 + phones.numbers[phones.silence])
        labels |= {token: 1 + number for token, number in phones.numbers.items()}
    used = machine.used("input") | ({0: named[0]} if labels.get(named.get(0, "")) else {})
    if unknown := [symbol for symbol in used.values() if symbol not in labels]:
        raise InputError(
            f"{machine.name} reads '{unknown[0]}', which is none of the model's tied states or "
            "tokens; attach the table that it was made with, or use its model"
        )
    new = {old: labels[symbol] for old, symbol in used.items()}

    phone = hmms.phones_of_states(count + 1)[:count].astype(np.int32)
    for pause in reversed(phones.pauses):
        phone[hmms.plain_states([pause])] = phones.numbers[pause]
    states = np.arange(count, dtype=np.int32)
    with_frames = replace(
        hmms,
        phone=np.append(hmms.phone, phone),
        offsets=np.append(hmms.offsets, hmms.offsets[-1] + 1 + states),
        tied=np.append(hmms.tied, states),
        transitions=np.concatenate([hmms.transitions, np.tile(_ONE_FRAME, (count, 1))]),
    )
    part = np.isin(phone, [phones.numbers[name] for name in phones.pauses]) * int(Part.PAUSE)
    units = Units(with_frames, len(hmms.phone) + states, part, states * 0 - 1, False, False, True)
    return machine.relabelled("input", new, dict(enumerate(symbols))), units


def phone_units(machine: Transducer, ours: Units) -> tuple[Transducer, Units]:
    """Returns the machine with the labels of some units: ours, or else phones in their contexts."""
    if machine.inputs is None:
        machine = replace(machine, inputs=dict(enumerate(ours.symbols)))
    used, labels = machine.used("input"), {s: n for n, s in enumerate(ours.symbols)}
    if all(symbol in labels for symbol in used.values()):
        new = {old: labels[symbol] for old, symbol in used.items()}
        return machine.relabelled("input", new, dict(enumerate(ours.symbols))), ours
    rows = [_unit(symbol, ours.hmms, machine.name) for symbol in used.values()]
    hmm, part, has_place = (np.array(column, np.int32) for column in zip(*rows, strict=True))
    units = Units(ours.hmms, hmm, part, hmm * 0 - 1, False, bool(has_place.all()))
    new = {old: label for label, old in enumerate(used, 1)}
    return machine.relabelled("input", new, dict(enumerate([EPSILON, *used.values()]))), units


def split_phone(symbol: str, phones: PhoneSet) -> tuple[int, Position | None] | None:
    """Returns the phone and the place in the word that a symbol such as `AA_B` names, if any.

    Stress marks and lower case are allowed, as in a dictionary. So are Kaldi's names for noises.
    """
    plain = re.sub(r"[012](?=_|$)", "", symbol).upper()
    for name in (symbol, plain, re.sub("^[NS][SP]N", r"+\g<0>+", plain)):
        if name in phones.numbers:
            return phones.numbers[name], None
        if name[-2:] in SUFFIXES and name[:-2] in phones.numbers:
            return phones.numbers[name[:-2]], Position(SUFFIXES.index(name[-2:]))
    return None


def _unit(symbol: str, hmms: Hmms, source: str) -> tuple[int, int, bool]:
    """Returns the HMM and the part of `AE_I` or `K-AE_I+T`, and whether it shows word ends."""
    phones, sides = hmms.phones, None
    centre = split_phone(symbol, phones)
    if centre is None and (match := re.fullmatch(r"(?:(.+?)-)?(.+?)(?:\+(.+))?", symbol)):
        centre = split_phone(match[2], phones)
        sides = [split_phone(side or phones.silence, phones) for side in (match[1], match[3])]
    if centre is None or None in (sides or ()):
        raise InputError(
            f"{source} reads '{symbol}', which is no unit of this model; name a phone as in AE_I, "
            'a triphone as in K-AE_I+T, or a symbol of machines("C") with the same model'
        )
    (phone, place), hmm = centre, -1
    if phones.names[phone] in phones.pauses and place is None:
        return hmms.plain[phone], Part.PAUSE, True
    if sides and sides[0] and sides[1]:
        left, right = hmms.left_class[sides[0][0]], hmms.right_class[sides[1][0]]
        hmm = hmms.table[place or Position.INTERNAL, phone, left, right]
    part = Part.LAST if place in (Position.END, Position.SINGLE) else Part.INSIDE
    return hmm if hmm >= 0 else hmms.plain[phone], part, place is not None
