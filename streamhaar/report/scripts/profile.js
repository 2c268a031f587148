// The chosen sample: log2 ratios, B-allele fractions and copies.
const CALL_COLUMNS = [
  column("call", "Call"),
  column("level", "Level", whole),
  column("copies", "Copies", whole),
  column("major", "Major", whole),
  column("minor", "Minor", whole),
  column("fraction", "Cell fraction", fixed(2)),
  column("loh", "LOH", yesOrNo),
].filter(({ key }) => segmentsHave(key));
const SEGMENT_COLUMNS = [
  column("probes", "Probes", whole),
  column("mean", "Mean", fixed(3)),
  ...CALL_COLUMNS,
  column("baf", "BAF", fixed(3)),
].filter(({ key }) => segmentsHave(key));

const probePlaces = [];
for (const gap of data.signal?.gaps ?? []) probePlaces.push((probePlaces.at(-1) ?? 0) + gap);

function openSample(sample) {
  change({ sample });
  byId("sample").scrollIntoView();
}

function describeSegment(sample, near) {
  const segment = strongest(sample.segments, near);
  if (!segment) return [sample.cut ? "No segment here in this report" : "No segment here"];
  return [locus(segment), described(segment, SEGMENT_COLUMNS).join(", "), ...genesNear(near)];
}

// A value for each of `probePlaces`, or NaN. It is empty if this sample's probes were left out.
function probeValues(name) {
  const NONE = -128, packed = data.signal?.samples[state.sample.number]?.[name] ?? "";
  const bytes = Int8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  return Array.from(bytes, (byte) => (byte === NONE ? NaN : byte * data.signal.units[name]));
}

function drawProbes(box, highs, lows = highs) {
  const size = state.view === span && probePlaces.length > 5000 ? 1 : 2;
  highs.forEach((high, at) => Number.isNaN(high) || box(colours.probes, probePlaces[at], probePlaces[at], high, lows[at], size));
}

const segmentsInView = () => state.sample.segments.filter((segment) => overlaps(segment, state.view));
const wholeTicks = (low, high) => Array.from({ length: high - low + 1 }, (_, i) => [low + i, `${low + i}`]);

function drawGeneNames({ pen, x, y, box }, level) {
  const MOST = 60, shown = genes.filter((gene) => overlaps(gene, state.view));
  if (shown.length > MOST) return;
  const isSought = ({ from, to }) => from === state.mark?.[0] && to === state.mark[1], taken = [];
  pen.textAlign = "left";
  for (const { gene, from, to } of shown.sort((a, b) => isSought(b) - isSought(a))) {
    box("#555", from, to, level, level, 3);
    const label = gene.slice(0, 20), left = Math.max(x(from), LEFT) + 2, right = left + pen.measureText(label).width + 4;
    if (taken.some((other) => overlaps(other, [left, right]))) continue;
    taken.push({ from: left, to: right });
    pen.fillText(label, left, y(level) - 9);
  }
}

function drawRatios() {
  const segments = segmentsInView();
  const scaling = segments.filter((one) => one.mean > 0 || !overlaps(one, data.ySpan)); // Y may be empty
  const reach = Math.min(Math.ceil(scaling.reduce((most, { mean }) => Math.max(most, Math.abs(mean)), 1.5)), 6);
  const axes = { height: 260, range: [-reach, reach], ticks: wholeTicks(-reach, reach), title: "log2 ratio" };
  chart("profile", axes, (tools) => {
    tools.box("#ddd", ...span, 0, 0);
    drawProbes(tools.box, probeValues("high"), probeValues("low"));
    for (const { from, to, mean, call, level } of segments) {
      const extreme = { "-2": colours.deeplyLost, 2: colours.amplified }[level];
      tools.box(extreme ?? colours[call], from, to, mean, mean, extreme ? 6 : 3);
    }
    drawGeneNames(tools, -reach);
  });
}

function drawBaf() {
  const ticks = [0, 0.5, 1].map((share) => [share, `${share}`]);
  chart("baf", { height: 170, range: [0, 1], ticks, title: "B-allele fraction" }, ({ box }) => {
    drawProbes(box, probeValues("baf"));
    for (const { from, to, baf } of segmentsInView()) {
      if (baf !== null) for (const band of [baf, 1 - baf]) box(colours.neutral, from, to, band, band, 2);
    }
  });
}

function drawCopies() {
  const MOST = 8, APART = 0.12; // an amplicon's hundred would flatten all else; equal alleles must both show
  const segments = segmentsInView();
  const top = Math.min(segments.reduce((most, { major, copies }) => Math.max(most, Math.ceil(major ?? copies)), 3), MOST);
  const ticks = wholeTicks(0, top).map(([copies, label]) => [copies, copies === MOST ? `${label}+` : label]);
  chart("copies", { height: 170, range: [-0.5, top + 0.5], ticks, title: "copies" }, ({ box }) => {
    for (const [copies] of ticks) box("#eee", ...span, copies, copies);
    for (const { from, to, copies, major, minor, fraction } of segments) {
      const lines = minor === null ? [[copies, 0, colours.neutral]] : [[major, APART, "#E69F00"], [minor, -APART, "#009E73"]];
      for (const [count, shift, colour] of lines) {
        const level = Math.min(count, MOST) + shift;
        if (count !== null) box(colour + ((fraction ?? 1) < 1 ? "60" : ""), from, to, level, level, 3);
      }
    }
  });
}

function startProfile() {
  const hasCopies = segmentsHave("copies") && samples.some(({ segments }) => segments.some(({ copies }) => copies !== null));
  byId("baf").hidden = !segmentsHave("baf");
  byId("copy-panel").hidden = !hasCopies;
  for (const [id, draw, wanted] of [["profile", drawRatios, true], ["baf", drawBaf, segmentsHave("baf")], ["copies", drawCopies, hasCopies]]) {
    if (!wanted) continue;
    watch(["view", "sample"], draw);
    interact(id, ({ near }) => describeSegment(state.sample, near));
  }
}
