// Implements the search box and zoom buttons, and lists the results for a gene or region.

const MAX_MATCHES = 12;

/** Returns a chromosome name in lower case without its "chr" prefix. */
const normaliseChromosome = (name) => name.toLowerCase().replace(/^chr(?=.)/, "");

/** Finds a chromosome by its exact name, or else by its normalised name or alias. */
const chromosomeNamed = (text) =>
  chromosomes.find(({ name }) => name === text) ??
  chromosomes.find(({ name, alias }) =>
    [normaliseChromosome(name), normaliseChromosome(alias)].includes(normaliseChromosome(text)),
  );

/**
 * Parses a 1-based, inclusive region such as `chr8`, `8:127,700,000` or `chr8:120M-130M`,
 * returning null if it is invalid.
 */
function parseRegion(text) {
  const entire = chromosomeNamed(text);
  if (entire) return { ...entire, label: entire.name };
  const BASE = String.raw`\s*(\d[\d,_]*(?:\.\d+)?)\s*([km]?)b?\s*`;
  const [, name, ...parts] = text.match(new RegExp(`^(.+):${BASE}(?:[-–]${BASE})?$`, "i")) ?? [];
  const home = name && chromosomeNamed(name.trim());
  if (!home) return null;
  const bases = (digits, unit) =>
    Math.round(digits.replace(/[,_]/g, "") * ({ k: 1e3, m: 1e6 }[unit.toLowerCase()] ?? 1));
  const first = bases(parts[0], parts[1]);
  const end = parts[2] ? bases(parts[2], parts[3]) : first;
  const start = Math.max(first - 1, 0);
  const from = Math.max(start + home.offset, home.from);
  const to = Math.min(end + home.offset, home.to);
  return from < to
    ? { from, to, label: formatLocus({ chrom: home.name, start, end }), isPoint: !parts[2] }
    : null;
}

/** Shows a table of search results, with altered rows first. */
function listFound(label, columns, rows, count) {
  byId("found").hidden = false;
  byId("found-name").textContent = label;
  byId("found-count").textContent = count;
  byId("found-table").replaceChildren();
  const fill = makeTable("found-table", [column("sample", "Sample"), ...columns], ({ owner }) =>
    openSample(owner),
  );
  fill(
    rows.sort(
      (a, b) => isAltered(b) - isAltered(a) || Math.abs(b.mean ?? 0) - Math.abs(a.mean ?? 0),
    ),
    label,
  );
  reveal("found");
}

/** Returns a sentence that counts the samples with gains and losses among the rows. */
function summariseCalls(rows) {
  const having = (test) => formatNumber(new Set(rows.filter(test).map(({ owner }) => owner)).size);
  const [gains, losses] = [
    ["gain", "amplified"],
    ["loss", "deep"],
  ].map(([call, word]) => {
    const extreme = segmentsHave("level")
      ? ` (${having((row) => row.level === 2 * SIGNS[call])} ${word})`
      : "";
    return `${having((row) => row.call === call)} with a ${call}${extreme}`;
  });
  const cut = samples.some((sample) => sample.cut)
    ? " Some samples have only their strongest segments here."
    : "";
  return `Of the ${formatNumber(samples.length)} samples in this report, ${gains} and ${losses}.${cut}`;
}

/** Zooms to a gene and lists its call in every sample. */
function openGene(gene) {
  const rows = samples.map((owner) => ({
    ...geneInSample(owner, gene),
    sample: owner.sample,
    owner,
  }));
  goTo(gene);
  listFound(gene.gene, GENE_COLUMNS, rows, summariseCalls(rows));
}

/** Zooms to a region and lists the segments that overlap it. */
function openRegion(region) {
  const range = [region.from, region.to];
  const rows = samples.flatMap((owner) =>
    owner.segments
      .filter((segment) => overlaps(segment, range))
      .map((segment) => ({ ...segment, sample: owner.sample, owner })),
  );
  if (region.isPoint) {
    goTo(region);
  } else {
    setState({ view: clampToSpan(range), mark: null });
  }
  listFound(region.label, [...PLACE_COLUMNS, ...SEGMENT_COLUMNS], rows, summariseCalls(rows));
}

/** Returns the exact matches for a query or, if there are none, the names that contain it. */
function matchesFor(text) {
  const region = parseRegion(text);
  const sought = text.toLowerCase();
  const holds = (name) => name.toLowerCase().includes(sought);
  const found = [
    ...samples
      .filter(({ sample }) => holds(sample))
      .map((one) => ({ name: one.sample, kind: "sample", open: () => openSample(one) })),
    ...genes
      .filter(({ gene }) => holds(gene))
      .map((one) => ({ name: one.gene, kind: formatLocus(one), open: () => openGene(one) })),
  ];
  const exact = found.filter(({ name }) => name.toLowerCase() === sought);
  if (region) {
    exact.push({ name: region.label, kind: "region", open: () => openRegion(region) });
  }
  return exact.length ? exact : found.sort((a, b) => a.name.length - b.name.length);
}

/** Lists the matches for the search box, or opens the only match of a submitted query. */
function search(submitted) {
  const text = byId("search").value.trim();
  const list = byId("matches");
  const matches = text ? matchesFor(text) : [];
  const open = (match) => {
    list.replaceChildren();
    match.open();
  };
  list.replaceChildren();
  if (submitted && matches.length === 1) return open(matches[0]);
  if (submitted && text && !matches.length) {
    list.append(`No sample, gene or region in this report matches “${text}”.`);
  }
  for (const match of matches.slice(0, MAX_MATCHES)) {
    Object.assign(appendElement(list, "button", `${match.name} (${match.kind})`), {
      type: "button",
      onclick: () => open(match),
    });
  }
  if (matches.length > MAX_MATCHES) {
    list.append(`and ${formatNumber(matches.length - MAX_MATCHES)} more`);
  }
}

/** Returns the visible range as text, or an empty string if everything is shown. */
function describeView() {
  const shown = chromosomesIn(state.view);
  if (state.view === span || !shown.length) return "";
  const first = shown[0];
  const last = shown.at(-1);
  const start = Math.max(Math.round(state.view[0] - first.offset), 0);
  const end = Math.round(state.view[1] - last.offset);
  return first === last
    ? formatLocus({ chrom: first.name, start, end })
    : `${first.name}:${formatNumber(start + 1)} to ${last.name}:${formatNumber(end)}`;
}

/** Connects the search box and the zoom buttons. */
function startSearch() {
  byId("search").oninput = () => search(false);
  byId("bar").onsubmit = (event) => {
    event.preventDefault();
    search(true);
  };
  byId("wider").onclick = () => {
    const [from, to] = state.view;
    setState({ view: clampToSpan([from - (to - from), to + (to - from)]) });
  };
  byId("reset").onclick = () => {
    byId("found").hidden = true;
    setState({ view: span, mark: null });
  };
  watch(["view"], () => (byId("view").textContent = describeView()));
}
