// Draws the mesh, with the paths to the chosen member over it.

import { classes, delay, linkLoad, linkLoss, list, loss, rate, svg, touches } from "./dom.js";
import { layout } from "./layout.js";

// With more links than this, only those of the chosen member stand out, and their figures move to the table.
const fewLinks = 16;
const parallelGap = 56;

const pairOf = (a, b) => [a, b].sort().join(" ");

// The picture moves only for a new member, a new window size, or a change to a fifth of
// the links, so a link that fails is seen to go from where it was.
let placed = { key: "", pairs: new Set() };

function place(map, width, height, crowded) {
  const names = [map.self, ...map.nodes.map((node) => node.name).filter((name) => name !== map.self)];
  const key = [width, height, ...names].join(" ");
  const pairs = new Set(map.links.map((link) => pairOf(link.a, link.b)));
  if (key !== placed.key || pairs.difference(placed.pairs).size > placed.pairs.size / 5) {
    const frame = { width, height, margin: crowded ? 50 : Math.min(width, height) / 6, room: { x: 78, y: 40 } };
    placed = { key, pairs, at: layout(names, map.links, frame) };
  }
  return placed.at;
}

// Gives each link a curve, bowed apart from others between the same members.
function curves(links, at) {
  const byPair = Map.groupBy(links, (link) => pairOf(link.a, link.b));
  for (const group of byPair.values()) {
    const [p, q] = [group[0].a, group[0].b].sort().map((name) => at.get(name));
    const length = Math.hypot(q.x - p.x, q.y - p.y) || 1;
    group.forEach((link, i) => {
      const bow = ((i - (group.length - 1) / 2) * parallelGap) / length;
      const dx = (p.y - q.y) * bow, dy = (q.x - p.x) * bow;
      link.middle = { x: (p.x + q.x) / 2 + dx, y: (p.y + q.y) / 2 + dy };
      link.d = `M${p.x} ${p.y}Q${link.middle.x + dx} ${link.middle.y + dy} ${q.x} ${q.y}`;
    });
  }
  return byPair;
}

const figures = (link) => (link.up ? list(delay(link.rtt_ms), loss(linkLoss(link)), rate(linkLoad(link))) : "down");

// A path names its relays but not their links, so among parallel links it is drawn on the
// one whose round trip is nearest to the path's share of the way.
function route(path, rank, map, chosen, byPair) {
  const stops = [map.self, ...path.via, chosen];
  const error = (link) => (link.up ? 0 : 1e6) + Math.abs(link.rtt_ms - (path.rtt_ms ?? 0) / (stops.length - 1));
  const d = stops.slice(1).map((stop, i) => byPair.get(pairOf(stops[i], stop))?.toSorted((a, b) => error(a) - error(b))[0].d ?? "");
  return svg("path", { class: `route path${rank % 4}`, d: d.join(""), "stroke-width": 3 + 13 * path.share });
}

function member(node, { x, y }, map, chosen, crowded) {
  const radius = crowded ? 5 : 11, longest = crowded ? 12 : 24;
  const label = node.name.length > longest ? `${node.name.split(".")[0].slice(0, longest - 1)}…` : node.name;
  const flags = { node: true, self: node.name === map.self, chosen: node.name === chosen, silent: !node.answered };
  return svg("g", { class: classes(flags), "data-name": node.name, transform: `translate(${x} ${y})` },
    svg("title", {}, list(node.name, node.address, !node.answered && "does not answer")),
    svg("circle", { r: radius }),
    svg("text", { y: radius + (crowded ? 12 : 18) }, label));
}

export function drawGraph(element, map, chosen, paths) {
  const crowded = map.links.length > fewLinks || map.nodes.length > fewLinks;
  const at = place(map, element.clientWidth, element.clientHeight, crowded);
  const byPair = curves(map.links, at);
  const line = (link) =>
    svg("path", { class: classes({ link: true, [link.medium]: true, down: !link.up, near: touches(link, chosen || map.self) }), d: link.d },
      svg("title", {}, list(`${link.a} – ${link.b}`, link.medium, figures(link))));
  const label = (link) => {
    const text = figures(link), width = 6.6 * text.length + 10, { x, y } = link.middle;
    return svg("g", { class: classes({ figures: true, down: !link.up }) },
      svg("rect", { x: x - width / 2, y: y - 10, width, height: 20, rx: 10 }), svg("text", { x, y: y + 4 }, text));
  };
  element.classList.toggle("crowded", crowded);
  element.replaceChildren(
    ...paths.flatMap((path, rank) => (path.down || path.share < 0.005 ? [] : route(path, rank, map, chosen, byPair))),
    ...map.links.map(line),
    ...(crowded ? [] : map.links.map(label)),
    ...map.nodes.map((node) => member(node, at.get(node.name), map, chosen, crowded)));
}
