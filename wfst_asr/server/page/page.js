// Wires the page: audio goes to the server with the editor's grammar, and results come back.

import { Level, as16Bits, microphone, recording } from "./audio.js";
import { byId, element } from "./dom.js";
import { paint, setText, showState } from "./editor.js";
import { EXAMPLES } from "./examples.js";
import { Link } from "./link.js";
import { showResult } from "./results.js";

const TYPING_PAUSE = 400; // milliseconds
const BLOCKS_AHEAD = 8; // are sent before the first of them is answered
const SERVERS = "The server's own";

const level = new Level(byId("level"));
const texts = { ...EXAMPLES };
let source = null; // of the audio that is being sent
let listening = Promise.resolve();
let checked = null; // the last text that compiled, or null for the server's grammar
let checks = 0;
let typing;

const complain = (error) => (byId("trouble").textContent = error?.message ?? "");
const ownText = () => (byId("source").value === texts[SERVERS] ? null : byId("source").value);

async function connect() {
  const about = await Link.askOnce({ describe: 1 }).catch(() => null);
  byId("login").hidden = Boolean(about);
  if (!about) return;
  Object.assign(byId("model"), { textContent: about.model, hidden: false });
  if (about.grammars.length) {
    const unseen = `# The server listens for: ${about.grammars.join(", ")}.\n# Write here to try your own.\n`;
    texts[SERVERS] = about.source ?? unseen;
  }
  const names = [SERVERS, ...Object.keys(EXAMPLES)].filter((name) => name in texts);
  byId("examples").replaceChildren(...names.map((name) => element("option", name)));
  await choose();
}

function choose() {
  setText(texts[byId("examples").value]);
  return check();
}

async function check() {
  clearTimeout(typing);
  const text = ownText();
  const number = ++checks;
  if (text === null) {
    checked = null;
    return showState("ready", "good");
  }
  showState("compiling…");
  const reply = await Link.askOnce({ grammar: text }).catch((error) => ({
    error,
    problems: [{ text: error.message }],
  }));
  if (number !== checks) return;
  if (reply.error) return showState("not in use", "bad", reply.problems);
  checked = text;
  showState("ready", reply.problems.length ? "doubt" : "good", reply.problems);
}

function listen(open) {
  source?.stop();
  listening = listening.then(async () => {
    complain(null);
    let link;
    try {
      source = await open();
      showTalking(true);
      link = await Link.open();
      await send(link);
    } catch (error) {
      complain(error);
    } finally {
      source?.stop();
      source = null;
      link?.close();
      showTalking(false);
    }
  });
}

async function send(link) {
  let inUse = null;
  let hasHeard = false;
  const use = async (text) => {
    const reply = await link.ask({ grammar: (inUse = text) });
    if (reply.error) throw new Error(`The grammar cannot be used: ${reply.error}`);
  };
  const show = (reply) => {
    byId("live").textContent = reply.partial ?? "";
    if (reply.details) showResult(reply.details);
    if (reply.error) complain(new Error(reply.error));
    hasHeard ||= Boolean(reply.details);
  };
  link.configure({ sample_rate: source.rate, details: true });
  if (ownText() !== null) await use(ownText());
  let seen = checked;
  const replies = [];
  for await (const block of source.blocks()) {
    if (checked !== seen && (seen = checked) !== inUse) await use(checked); // edited meanwhile
    level.add(block);
    replies.push(link.ask(as16Bits(block)).then(show));
    replies.at(-1).catch(source.stop);
    if (replies.length > BLOCKS_AHEAD) await replies.shift();
  }
  await Promise.all(replies);
  show(await link.ask({ eof: 1 }));
  if (!hasHeard) complain(new Error("No speech was heard."));
}

function showTalking(isOn) {
  byId("talk").setAttribute("aria-pressed", isOn);
  byId("talk").lastElementChild.textContent = isOn ? "Stop" : "Talk";
  byId("live").textContent = "";
  byId("live").dataset.hint = isOn ? "Listening…" : "Press Talk, and say a sentence of the grammar.";
}

byId("talk").onclick = () => (source ? source.stop() : listen(microphone));
byId("choose").onclick = () => byId("file").click();
byId("file").onchange = ({ target }) => {
  const [file] = target.files;
  target.value = "";
  if (file) listen(() => recording(file));
};
for (const name of ["dragover", "dragleave", "drop"]) {
  addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", name === "dragover");
    const [file] = event.dataTransfer.files;
    if (name === "drop" && file) listen(() => recording(file));
  });
}
byId("source").oninput = () => {
  paint();
  showState("editing…");
  checks++;
  clearTimeout(typing);
  typing = setTimeout(check, TYPING_PAUSE);
};
byId("examples").onchange = choose;
byId("login").onsubmit = (event) => {
  event.preventDefault();
  Link.token = byId("token").value;
  connect();
};
connect();
