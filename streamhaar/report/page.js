"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { colours, span, unit } = data;
const LEFT = 64, BOTTOM = 22, TOP = 8, NONE = -128;
let chosen = data.samples[0], view = span, dragged = null;

// All text goes in through textContent, so a name is never markup.
function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function onActivate(element, action) {
  element.tabIndex = 0;
  element.onclick = action;
  element.onkeydown = (event) => event.key === "Enter" && action();
}

const unpack = (text) => Int8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const placeOf = (column, count) => span[0] + ((span[1] - span[0]) * column) / count;
const inView = (range) => data.chromosomes.filter(([, start, end]) => end > range[0] && start < range[1]);

// Draws `content` between the axes.
function chart(id, height, range, [low, high], ticks, content) {
  const canvas = byId(id), width = canvas.clientWidth, pen = canvas.getContext("2d");
  canvas.style.height = `${height}px`;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  const floor = height - BOTTOM;
  const x = (place) => LEFT + ((place - range[0]) / (range[1] - range[0])) * (width - LEFT);
  const y = (value) => floor - ((value - low) / (high - low)) * (floor - TOP);
  const box = (colour, from, to, top, bottom, least = 1) => {
    if (to < range[0] || from > range[1]) return;
    const left = Math.max(x(from), LEFT), tall = Math.max(y(bottom) - y(top), least);
    pen.fillStyle = colour;
    pen.fillRect(left, (y(top) + y(bottom) - tall) / 2, Math.max(Math.min(x(to), width) - left, least), tall);
  };
  content(box);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", textAlign: "right", fillStyle: "#444" });
  for (const [value, label] of ticks) pen.fillText(label, LEFT - 6, y(value), LEFT - 6);
  pen.textAlign = "center";
  for (const [name, start, end] of inView(range)) {
    const left = Math.max(x(start), LEFT), right = Math.min(x(end), width), label = name.replace(/^chr/, "");
    pen.fillStyle = "#0004";
    pen.fillRect(left, TOP, 1, floor - TOP);
    pen.fillStyle = "#444";
    if (pen.measureText(label).width < right - left) pen.fillText(label, (left + right) / 2, floor + 12);
  }
}

function drawFrequency() {
  const gain = unpack(data.frequency.gain), loss = unpack(data.frequency.loss);
  const most = Math.ceil(Math.max(10, ...gain, ...loss) / 10) * 10;
  const ticks = [-most, -most / 2, 0, most / 2, most].map((share) => [share, `${Math.abs(share)}%`]);
  chart("frequency", 200, span, [-most, most], ticks, (box) => {
    gain.forEach((_, column) => {
      const edges = [placeOf(column, gain.length), placeOf(column + 1, gain.length)];
      if (gain[column] > 0) box(colours.gain, ...edges, gain[column], 0);
      if (loss[column] > 0) box(colours.loss, ...edges, 0, -loss[column]);
    });
    box("#888", ...span, 0, 0);
  });
}

function drawHeat() {
  const rows = data.heat.length, height = Math.min(18 * rows, 450);
  const named = data.rowIsSample && height / rows >= 11;
  const ticks = named ? data.samples.map((sample, row) => [rows - row - 0.5, sample.name.slice(0, 12)]) : [];
  chart("heat", height + TOP + BOTTOM, span, [0, rows], ticks, (box) => {
    data.heat.forEach((packed, row) => unpack(packed).forEach((value, column, all) => {
      const strength = Math.round(Math.min(Math.abs(value * unit), 1) * 255).toString(16).padStart(2, "0");
      const colour = value === NONE ? "#dddddd" : (value > 0 ? colours.gain : colours.loss) + strength;
      if (value) box(colour, placeOf(column, all.length), placeOf(column + 1, all.length), rows - row, rows - row - 1, 0);
    }));
  });
}

function drawProfile() {
  const drawn = chosen.drawn ?? [], [lows, highs] = (chosen.probes ?? ["", ""]).map(unpack);
  let reach = 1.5;
  for (let i = 0; i < drawn.length; i += 4) {
    if (drawn[i] >= data.ySpan[0] && drawn[i] < data.ySpan[1] && drawn[i + 2] < 0) continue; // Y may be empty
    if (drawn[i] < view[1] && drawn[i] + drawn[i + 1] > view[0]) reach = Math.max(reach, Math.abs(drawn[i + 2]) / 1000);
  }
  reach = Math.min(Math.ceil(reach), 5);
  const within = (value) => Math.max(-reach, Math.min(reach, value));
  const ticks = Array.from({ length: 2 * reach + 1 }, (_, i) => [i - reach, `${i - reach}`]);
  chart("profile", 280, view, [-reach, reach], ticks, (box) => {
    lows.forEach((low, column) => {
      const edges = [placeOf(column, lows.length), placeOf(column + 1, lows.length)];
      if (low !== NONE) box(colours.probes, ...edges, within(highs[column] * unit), within(low * unit), 1.5);
    });
    for (let i = 0; i < drawn.length; i += 4) {
      const [start, length, mean, call] = drawn.slice(i, i + 4), level = within(mean / 1000);
      const colour = [colours.deeplyLost, colours.loss, colours.neutral, colours.gain, colours.amplified][call + 2];
      box(colour, start, start + length, level, level, Math.abs(call) > 1 ? 6 : 3);
    }
    if (dragged) box("#0072b222", Math.min(...dragged), Math.max(...dragged), reach, -reach);
  });
  const shown = inView(view);
  const base = ([name, , , offset], place) => `${name}:${Math.max(Math.round(place - offset), 1).toLocaleString("en")}`;
  byId("chosen").textContent = chosen.name;
  byId("view").textContent = view === span || !shown.length ? "" : `${base(shown[0], view[0])} to ${base(shown.at(-1), view[1])}`;
}

function choose(sample) {
  chosen.row.classList.remove("chosen");
  (chosen = sample).row.classList.add("chosen");
  drawProfile();
  byId("profile").scrollIntoView({ block: "nearest" });
}

function buildTable() {
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  const columns = [
    ["name", "Sample", String],
    ["noise", "Noise", (noise) => noise.toFixed(3)],
    ["missing", "Missing", percent],
    ["segments", "Segments", (count) => count.toLocaleString("en")],
    ["altered", "Genome altered", percent],
    ["sex", "Sex", String],
    ["outlier", "Outlier", (flag) => (flag ? "yes" : "")],
  ];
  const head = byId("quality").tHead.rows[0], body = byId("quality").tBodies[0];
  for (const sample of data.samples) {
    sample.row = add(body, "tr");
    for (const [key, , show] of columns) add(sample.row, "td", sample[key] === null ? "–" : show(sample[key]));
    onActivate(sample.row, () => choose(sample));
  }
  for (const [key, title] of columns) {
    const cell = add(head, "th", title);
    const compare = ["name", "sex"].includes(key) ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
    onActivate(cell, () => {
      const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of head.cells) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      body.append(...[...data.samples].sort((a, b) => sign * compare(a[key], b[key])).map((sample) => sample.row));
    });
  }
  chosen.row.classList.add("chosen");
}

function listen() {
  const canvas = byId("profile");
  const placeAt = ({ offsetX }) => view[0] + Math.min(Math.max((offsetX - LEFT) / (canvas.clientWidth - LEFT), 0), 1) * (view[1] - view[0]);
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    dragged = [placeAt(event), placeAt(event)];
  };
  canvas.onpointermove = (event) => {
    if (!dragged) return;
    dragged[1] = placeAt(event);
    drawProfile();
  };
  canvas.onpointerup = () => {
    const range = dragged?.sort((a, b) => a - b);
    if (range && range[1] - range[0] > Math.max((view[1] - view[0]) / 200, 10)) view = range;
    dragged = null;
    drawProfile();
  };
  byId("reset").onclick = () => {
    view = span;
    drawProfile();
  };
  byId("heat").onclick = ({ offsetY, target }) => {
    const row = Math.floor(((offsetY - TOP) / (target.clientHeight - TOP - BOTTOM)) * data.heat.length);
    if (data.rowIsSample && data.samples[row]) choose(data.samples[row]);
  };
}

for (const [name, text] of Object.entries(data.summary)) {
  add(byId("summary"), "dt", name);
  add(byId("summary"), "dd", text);
}
for (const note of data.notes) add(byId("notes"), "li", note);
buildTable();
listen();
(window.onresize = () => [drawFrequency, drawHeat, drawProfile].forEach((draw) => draw()))();
