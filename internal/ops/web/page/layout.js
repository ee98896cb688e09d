// Places nodes so that distances on the page follow hop counts (stress majorisation), then
// pushes apart those whose labels would touch. The same mesh always gets the same picture.

const rounds = 120;

function hopCounts(names, links) {
  const index = new Map(names.map((name, i) => [name, i]));
  const next = names.map(() => []);
  for (const { a, b } of links) {
    next[index.get(a)].push(index.get(b));
    next[index.get(b)].push(index.get(a));
  }
  const hops = names.map((_, from) => {
    const row = names.map((_, i) => (i === from ? 0 : -1));
    const queue = [from];
    for (const at of queue) {
      for (const to of next[at]) {
        if (row[to] < 0) {
          row[to] = row[at] + 1;
          queue.push(to);
        }
      }
    }
    return row;
  });
  const apart = Math.max(1, ...hops.map((row) => Math.max(...row)));
  return hops.map((row) => row.map((n) => (n < 0 ? apart : n)));
}

function relax(points, hops) {
  points.forEach((p, i) => {
    let x = 0, y = 0, total = 0;
    points.forEach((q, j) => {
      if (i === j) return;
      const weight = hops[i][j] ** -2;
      const scale = hops[i][j] / (Math.hypot(p.x - q.x, p.y - q.y) || 1);
      x += weight * (q.x + scale * (p.x - q.x));
      y += weight * (q.y + scale * (p.y - q.y));
      total += weight;
    });
    if (total > 0) Object.assign(p, { x: x / total, y: y / total });
  });
}

// Turns the picture so that the first node is on the left, and stretches it over the frame.
function fit(points, { width, height, margin }) {
  const mean = (axis) => points.reduce((sum, p) => sum + p[axis], 0) / points.length;
  const turn = Math.PI - Math.atan2(points[0].y - mean("y"), points[0].x - mean("x"));
  for (const p of points) {
    Object.assign(p, { x: p.x * Math.cos(turn) - p.y * Math.sin(turn), y: p.x * Math.sin(turn) + p.y * Math.cos(turn) });
  }
  for (const [axis, size] of [["x", width], ["y", height]]) {
    const values = points.map((p) => p[axis]);
    const low = Math.min(...values), high = Math.max(...values);
    const scale = (size - 2 * margin) / Math.max(high - low, 1);
    for (const p of points) p[axis] = size / 2 + (p[axis] - (low + high) / 2) * scale;
  }
}

function separate(points, { width, height, margin, room }) {
  points.forEach((p, i) => {
    for (const q of points.slice(i + 1)) {
      const dx = (q.x - p.x) / room.x, dy = (q.y - p.y) / room.y || 0.01;
      const push = (1 / Math.hypot(dx, dy) - 1) / 4;
      if (push <= 0) continue;
      Object.assign(p, { x: p.x - push * dx * room.x, y: p.y - push * dy * room.y });
      Object.assign(q, { x: q.x + push * dx * room.x, y: q.y + push * dy * room.y });
    }
    p.x = Math.min(Math.max(p.x, margin), width - margin);
    p.y = Math.min(Math.max(p.y, margin), height - margin);
  });
}

// Returns a Map from each name to its {x, y}.
export function layout(names, links, frame) {
  const hops = hopCounts(names, links);
  const points = names.map((_, i) => ({ x: hops[0][i] + Math.cos(2.4 * i) / 2, y: Math.sin(2.4 * i) }));
  for (let i = 0; i < rounds; i++) relax(points, hops);
  fit(points, frame);
  for (let i = 0; i < rounds / 3; i++) separate(points, frame);
  return new Map(names.map((name, i) => [name, points[i]]));
}
