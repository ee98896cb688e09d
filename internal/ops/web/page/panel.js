// Fills the panel beside the graph.

import { delay, html, linkLoad, linkLoss, list, loss, percent, rate, touches } from "./dom.js";

export function drawDestinations(select, members, chosen) {
  const names = ["", ...members.map((member) => member.name)];
  // Replacing the options would close a list that is open.
  if (names.join(" ") !== [...select.options].map((option) => option.value).join(" ")) {
    select.replaceChildren(...names.map((name) => html("option", { value: name }, name || "choose a member")));
  }
  select.value = chosen;
}

export function drawPaths(element, chosen, paths) {
  element.replaceChildren(...paths.map((path, rank) => {
    const bar = html("div", {});
    bar.style.setProperty("--share", `${100 * path.share}%`);
    return html("li", { class: `path${rank % 4}${path.down ? " down" : ""}` },
      html("b", {}, path.down ? "down" : percent(path.share)),
      path.via.length ? `via ${path.via.join(", ")}` : "direct",
      bar,
      html("p", {}, list(path.interface, delay(path.rtt_ms), loss(path.loss), rate(path.rate_bps))));
  }));
  if (chosen && !paths.length) element.append(html("li", {}, html("p", {}, "No route at present.")));
}

export function drawLinks(element, map, name) {
  element.replaceChildren(...map.links.filter((link) => touches(link, name)).map((link) =>
    html("tr", { class: link.up ? "" : "down" },
      html("td", {}, link.a === name ? link.b : link.a, " ", html("small", {}, list(link.medium, link.metered && "metered"))),
      html("td", {}, link.up ? delay(link.rtt_ms) : "down"),
      html("td", {}, percent(linkLoss(link))),
      html("td", {}, rate(linkLoad(link)) || "–"))));
}
