"""python -m recipes.cascade [--corpus DIR] --out DIR"""

import time
from pathlib import Path

import click
import numpy as np

import wfst_asr
from recipes.cascade import machines
from recipes.common import corpora
from recipes.common.harness import Report, corpora_folder, percent, race, recipe


@recipe
@click.option("--model", default="en-neural", show_default=True)
@click.option("--files", default=155, show_default=True, help="Of the held-out coffee orders.")
def main(corpus: Path | None, out: Path, model: str, files: int) -> None:
    """Build G, L and C by hand, add flapping, and compare lazy with static composition."""
    folder, loaded = corpora_folder(corpus, "coffee"), wfst_asr.Model.load(model)
    g = machines.grammar()
    words = g.input_symbols()
    ways = {w: [way.phones for way in loaded.dictionary[w]] for n, w in words if n}
    lexicon = machines.lexicon(words, ways)
    flap, c = machines.flapping(lexicon.input_symbols()), machines.context(lexicon.input_symbols())

    began = time.process_time()
    static = wfst_asr.compose(c, flap, lexicon, g).to_fst()
    building = time.process_time() - began
    reachable = wfst_asr.compose(c, flap, lexicon, g)
    reachable.to_fst()
    lazy = wfst_asr.compose(c, flap, lexicon, g)
    recognizers = {
        "static": wfst_asr.Recognizer(None, loaded, machines={"CLG": static}),
        "lazy": wfst_asr.Recognizer(None, loaded, machines={"CLG": lazy}),
        "lazy, without flapping": wfst_asr.Recognizer(g, loaded, machines={"C": c, "L": lexicon}),
    }
    orders = corpora.held_out(corpora.coffee(folder))[:files]
    scores = [recognizers["static"].scores(order.path) for order in orders]
    results, seconds = race({name: r.decode_scores for name, r in recognizers.items()}, scores)

    slots, audio = wfst_asr.load_grammar(folder / "coffee" / "coffee.gram"), sum(map(len, scores))
    rows = []
    for name, found in results.items():
        parses = (slots.parse(result.text) for result in found)
        right = [bool(p and p.slots == o.truth) for p, o in zip(parses, orders, strict=True)]
        speed = seconds[name] / (audio * loaded.step)
        rows.append(
            [name, percent(right), f"{speed:.5f}", f"{seconds[name] / seconds['static']:.2f}"]
        )
    report = Report(out)
    header = ["network", "orders right", "CPU s per s, without scoring", "against static"]
    report.table(f"{len(orders)} orders with {model}", header, rows)

    alone = []
    for one in scores[:20]:
        fresh = wfst_asr.compose(c, flap, lexicon, g)
        wfst_asr.Recognizer(None, loaded, machines={"CLG": fresh}).decode_scores(one)
        alone.append(fresh.expanded)
    total = reachable.expanded
    counts = {"the average order": round(float(np.mean(alone))), "all orders": lazy.expanded}
    rows = [[name, f"{count:,}", f"{count / total:.1%}"] for name, count in counts.items()]
    rows.append([f"the static graph, in {building:.2f} s", f"{total:,}", "100%"])
    report.table("States of C o flapping o L o G", ["expanded for", "states", "share"], rows)
