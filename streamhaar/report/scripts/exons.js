// Draws a germline sample's exons, evenly spaced, each against the range of the normals.

/** Decodes a sample's exons, returning none if the report omits them. */
function decodeExons(sample) {
  const packed = data.exons.samples[sample.number];
  if (!packed) return [];
  const columns = { place: [] };
  for (const gap of packed.gaps) {
    columns.place.push((columns.place.at(-1) ?? 0) + gap);
  }
  for (const name of ["seen", "low", "high"]) {
    columns[name] = decodeBytes(packed[name], data.exons.unit);
  }
  for (const name of ["blind", "call"]) {
    columns[name] = decodeBytes(packed[name], 1);
  }
  return columnsToRows(columns);
}

/** Returns the exons in view, narrowed to the marked range and its neighbours if it holds any. */
function exonsShown() {
  const FLANKING_EXONS = 4;
  const holds =
    ([from, to]) =>
    ({ place }) =>
      place > from && place <= to;
  const all = (state.sample.exons ??= decodeExons(state.sample)).filter(holds(state.view));
  if (!state.mark || chromosomesIn(state.view).length > 1) return all;
  const first = all.findIndex(holds(state.mark));
  const last = all.findLastIndex(holds(state.mark));
  return first < 0
    ? all
    : all.slice(Math.max(first - FLANKING_EXONS, 0), last + 1 + FLANKING_EXONS);
}

/** Returns the tooltip lines for an exon. */
function describeExon({ place, seen, low, high, blind }) {
  const [{ name, offset }] = chromosomesIn([place - 1, place]);
  const copies = Number.isNaN(seen)
    ? "Not measured"
    : `${seen.toFixed(2)} copies; normals ${low.toFixed(2)} to ${high.toFixed(2)}`;
  return [
    `${name}:${formatNumber(place - offset)}`,
    copies + (blind ? "; blind" : ""),
    ...genesNear([place - 1, place]),
  ];
}

/** Draws the exon panel, or hides it if there are no exons or too many. */
function drawExons() {
  const exons = exonsShown();
  const canvas = byId("exons");
  const MAX_COPIES = 6;
  byId("exon-panel").hidden = !exons.length || exons.length > data.exons.most;
  if (byId("exon-panel").hidden) return;
  const top = Math.min(
    Math.ceil(exons.reduce((most, { seen }) => Math.max(most, seen || 0), 3)),
    MAX_COPIES,
  );
  const step = (canvas.clientWidth - MARGIN_LEFT) / exons.length;
  const ticks = integerTicks(0, top);
  drawChart(
    "exons",
    { height: 220, range: [-0.5, top + 0.5], ticks, title: "copies seen", isGenome: false },
    ({ pen, y, box }) => {
      for (const [copies] of ticks) {
        box("#eee", ...span, copies, copies);
      }
      let taken = 0;
      let named = null;
      exons.forEach(({ place, seen, low, high, blind, call }, at) => {
        const middle = MARGIN_LEFT + (at + 0.5) * step;
        const colour = colours[CALLS[call + 1]];
        const gene = genes.find((one) => overlaps(one, [place - 1, place]));
        Object.assign(pen, { fillStyle: "#444", textAlign: "left" });
        if (gene !== named) {
          pen.fillRect(middle - step / 2, y(-0.5) - 4, 1, 10);
        }
        if (gene && gene !== named && middle - step / 2 >= taken) {
          pen.fillText(gene.gene.slice(0, 20), middle - step / 2 + 3, y(-0.5) + 12);
          taken = middle - step / 2 + pen.measureText(gene.gene.slice(0, 20)).width + 6;
        }
        named = gene;
        if (Number.isNaN(seen)) return pen.fillText("×", middle - 3, y(-0.25));
        pen.fillStyle = colours.normalRange;
        pen.fillRect(middle - 0.45 * step, y(high), 0.9 * step, y(low) - y(high));
        Object.assign(pen, { fillStyle: blind ? "white" : colour, strokeStyle: colour });
        pen.beginPath();
        pen.arc(middle, y(seen), 3, 0, 2 * Math.PI);
        pen.fill();
        pen.stroke();
      });
    },
  );
  canvas.onpointermove = (event) => {
    const exon = exons[Math.floor((event.offsetX - MARGIN_LEFT) / step)];
    if (exon) {
      showTooltip(describeExon(exon), event);
    } else {
      hideTooltip();
    }
  };
  canvas.onpointerleave = hideTooltip;
}

/** Redraws the exon panel whenever the view or sample changes. */
function startExons() {
  if (data.exons) {
    watch(["view", "sample"], drawExons);
  }
}
