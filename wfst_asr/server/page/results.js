// A card for each utterance, from the record that `listen --format json` prints.

import { byId, element } from "./dom.js";

const KEPT = 50;
const tone = (confidence) => (confidence >= 0.6 ? "good" : confidence >= 0.25 ? "doubt" : "bad");
const percent = (confidence) => `${Math.round(100 * confidence)}%`;

export function showResult(result) {
  const card = byId("result").content.firstElementChild.cloneNode(true);
  const part = (selector) => card.querySelector(selector);
  part(".text").textContent = result.text || "No words";
  part(".confidence").textContent = result.rejected ? "rejected" : `${percent(result.confidence)} sure`;
  part(".confidence").classList.add(result.rejected ? "bad" : tone(result.confidence));
  part("pre").textContent = JSON.stringify(result, null, 2);
  if (result.rejected) {
    card.classList.add("rejected");
    part(".why").hidden = false;
    part(".why").textContent = result.complete
      ? `This is the nearest sentence of the grammar, but it is only ${percent(result.confidence)} sure.`
      : "That was no whole sentence of the grammar.";
  } else {
    part(".timeline").append(...result.words.map(wordOf));
    part(".meaning").append(...meaningOf(result));
  }
  byId("results").prepend(card);
  byId("results").children[KEPT]?.remove();
}

function wordOf({ word, start, end, confidence }) {
  const box = element("span", word, `word ${tone(confidence)}`);
  box.append(element("small", percent(confidence)), element("small", `${start.toFixed(2)} s`));
  box.title = `From ${start.toFixed(2)} s to ${end.toFixed(2)} s, ${percent(confidence)} sure`;
  box.style.flexGrow = 100 * (end - start);
  box.style.setProperty("--share", percent(confidence));
  return box;
}

function* meaningOf({ intent, meaning, slot_confidence: confidences }) {
  if (intent) yield* [element("dt", "intent"), element("dd", intent, "intent")];
  const isTable = meaning && typeof meaning === "object" && !Array.isArray(meaning);
  for (const [name, value] of Object.entries(isTable ? meaning : { value: meaning })) {
    if (name === "intent" && value === intent) continue;
    yield* [element("dt", name), element("dd", JSON.stringify(value))];
    if (Object.hasOwn(confidences, name)) {
      yield element("dd", percent(confidences[name]), `sure ${tone(confidences[name])}`);
    }
  }
}
