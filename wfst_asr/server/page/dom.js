export const byId = (id) => document.getElementById(id);

// All that comes from a grammar or the server goes through here, and so is text, never markup.
export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}
