// Polls the node while the page is visible, and redraws. The chosen member is kept in the URL.

import { count, list } from "./dom.js";
import { drawGraph } from "./graph.js";
import { drawDestinations, drawLinks, drawPaths } from "./panel.js";

const interval = 1000;
const byId = (id) => document.getElementById(id);
const latest = { status: null, map: null };
const failures = {};

function draw() {
  const { status, map } = latest;
  byId("trouble").textContent = failures.status || list(...(status?.problems ?? [])) || failures.map || "";
  if (!status) return;
  const chosen = status.members.find((member) => `#${member.name}` === location.hash)?.name ?? "";
  const paths = status.routes.find((route) => route.to === chosen)?.paths ?? [];
  const reachable = status.members.filter((member) => member.reachable).length;
  document.title = list(status.name, "overlayd");
  byId("name").textContent = status.name || "overlayd";
  byId("summary").textContent = list(status.addresses[0], status.protocol,
    `${reachable} of ${count(status.members.length, "other member")} reachable`, map && count(map.links.length, "link"));
  drawDestinations(byId("destination"), status.members, chosen);
  drawPaths(byId("paths"), chosen, paths);
  if (!map) return;
  byId("links-title").textContent = `Links of ${chosen || map.self}`;
  drawLinks(byId("links"), map, chosen || map.self);
  drawGraph(byId("graph"), map, chosen, paths);
}

async function poll(name) {
  if (!document.hidden) {
    try {
      const response = await fetch(`api/${name}`);
      failures[name] = response.ok ? "" : await response.text();
      if (response.ok) latest[name] = await response.json();
    } catch {
      failures[name] = "The node does not answer. This is what it last said.";
    }
    draw();
  }
  setTimeout(poll, interval, name);
}

byId("destination").addEventListener("change", (event) => { location.hash = event.target.value; });
// A click would be lost if the graph were redrawn between press and release.
byId("graph").addEventListener("pointerdown", (event) => { location.hash = event.target.closest(".node")?.dataset.name ?? ""; });
addEventListener("hashchange", draw);
addEventListener("resize", draw);
poll("status");
poll("map");
