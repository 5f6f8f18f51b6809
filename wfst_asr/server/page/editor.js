// The grammar's text, with numbered lines and the problems that the server finds in them.

import { byId, element } from "./dom.js";

const COLOURED_LINES = 2000;
const PIECES = /(?<comment>^\s*#.*|(?<!\S)\/\/.*)|(?<rule><[^<>]*>|\$\w+)|(?<tag>\{[^{}]*\})|(?<sign>[|()[\];=*+])|[\w\s]+|./gu;

export function setText(text) {
  byId("source").value = text;
  paint();
}

export function paint() {
  const lines = byId("source").value.split("\n");
  const painted = document.createDocumentFragment();
  for (const line of lines) {
    const row = painted.appendChild(element("div", lines.length > COLOURED_LINES ? line : ""));
    for (const { 0: text, groups } of row.textContent ? [] : line.matchAll(PIECES)) {
      const kind = Object.keys(groups).find((name) => groups[name]);
      row.append(kind ? element("span", text, kind) : text);
    }
  }
  byId("lines").replaceChildren(painted);
}

export function showState(text, tone = "", problems = []) {
  Object.assign(byId("state"), { textContent: text, className: `pill ${tone}` });
  const items = problems.map(({ line, text }) => {
    const item = element("li", text, tone);
    if (line) {
      byId("lines").children[line - 1]?.classList.add(tone);
      item.prepend(Object.assign(element("button", `Line ${line}`, "link"), { onclick: () => goTo(line) }));
    }
    return item;
  });
  byId("problems").replaceChildren(...items);
}

function goTo(line) {
  const source = byId("source");
  const start = source.value.split("\n", line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  source.focus({ preventScroll: true });
  source.setSelectionRange(start, start);
  byId("lines").children[line - 1]?.scrollIntoView({ block: "nearest" });
}
