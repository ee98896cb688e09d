// Builders and wording shared by the graph and the panel. Names only ever become text nodes.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const classes = (flags) => Object.keys(flags).filter((name) => flags[name]).join(" ");
export const list = (...parts) => parts.filter(Boolean).join(" · ");
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

export const delay = (ms) => (ms ? `${ms.toFixed(ms < 1 ? 2 : ms < 10 ? 1 : 0)} ms` : "");
export const percent = (share) => `${(100 * share).toFixed(share >= 0.0005 && share < 0.1 ? 1 : 0)}%`;
export const loss = (share) => (share >= 0.001 ? `${percent(share)} loss` : "");

export function rate(bits) {
  if (!(bits >= 1e4)) return "";
  if (bits < 1e6) return `${(bits / 1e3).toFixed(0)} kbit/s`;
  return bits < 1e9 ? `${(bits / 1e6).toFixed(1)} Mbit/s` : `${(bits / 1e9).toFixed(2)} Gbit/s`;
}

export const linkLoss = (link) => Math.max(link.there.loss, link.back.loss);
export const linkLoad = (link) => Math.max(link.there.load_bps, link.back.load_bps);
export const touches = (link, name) => link.a === name || link.b === name;
