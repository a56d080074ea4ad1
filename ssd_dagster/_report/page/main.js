// The page: its header, the incidents, the overview, and a card for each series that is drawn when it comes near.

const inOverview = (how) => Object.values(KINDS).filter(({ overview }) => overview === how);
const shareTitle = (kind) => `Time ${kind.title.toLowerCase()}`;
const plotted = [...plottedByName.values()];
const overlay = new Overlay(newCard("Overlay", "Each series fills the height with its values in view"));

function showHeader() {
  const days = [...new Set(report.days)].join(" to ");
  const filter = report.globs.length ? ` · series ${report.globs.join(", ")}` : "";
  document.title = `${report.title} · ${days}`;
  byId("title").textContent = report.title;
  byId("scope").textContent = `${days} · times in ${report.zone}${filter}`;
  byId("footer").textContent =
    `Written by ssd-dagster on ${report.written}. This page is self-contained and makes no requests.`;
  if (!report.series_count) return;
  const totals = [
    ["Series", count(report.series_count)],
    ...inOverview("count").map((kind) => [kind.title, count(kind.total)]),
    ...inOverview("share").map((kind) => [shareTitle(kind), percent(kind.share ?? NaN)]),
  ];
  byId("totals").append(
    ...totals.map(([name, total]) =>
      element("div", {}, element("dt", {}, name), element("dd", {}, total)),
    ),
  );
}

function showNotices() {
  const { series_count: all, series: listed, warnings } = report;
  const notices = [
    !all &&
      "No results in this range: it holds no samples, or has not run yet. Choose other days with `--from` and `--to`, or see `ssd status`.",
    plotted.length < all &&
      `Of ${count(all)} series, the ${count(plotted.length)} highest ranked have a plot` +
        (listed.length < all ? ` and the first ${count(listed.length)} are in the overview` : "") +
        ". To see others, name them: `ssd report --series GLOB`.",
    ...warnings,
  ];
  byId("notices").append(...notices.filter(Boolean).map(notice));
}

function sparkline(series) {
  const [picture, path] = ["svg", "path"].map((tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag),
  );
  picture.setAttribute("viewBox", "0 0 300 28");
  picture.setAttribute("preserveAspectRatio", "none");
  picture.append(path);
  details(series).then(({ samples }) => {
    const pieces = thin(samples, WHOLE, 300);
    const [low, high] = extent(pieces.flat().map((i) => samples.value[i]));
    const share = (number, from, to) => (to > from ? (number - from) / (to - from) : 0.5);
    const point = (i) =>
      `${300 * share(samples.time[i], ...WHOLE)} ${26 - 24 * share(samples.value[i], low, high)}`;
    path.setAttribute(
      "d",
      pieces.map((piece) => `M${point(piece[0])}L${piece.map(point).join(" ")}`).join(""),
    );
  });
  return picture;
}

const shareOf = (kind) => (series) =>
  kind.key in series.counts ? series.durations[kind.key] / series.covered : NaN;
const coverage = (series) => series.covered / (report.last - report.first);

function showOverview() {
  const none = (text, title = "") => element("span", { className: "none", title }, text);
  const tally = (number) =>
    number ? count(number) : number === 0 ? none("0") : none("–", "No rule looks for these here");
  const bar = (share) =>
    Number.isNaN(share)
      ? none("–")
      : element(
          "span",
          { className: "share" },
          element("i", { style: `--share: ${share * 100}%` }),
          percent(share),
        );
  const column = (title, value, show) => ({ title, value, cell: (series) => show(value(series)) });
  const link = ({ name, rank, packed }) =>
    packed ? element("a", { href: `#series-${rank}` }, name) : name;
  const table = new Table(
    "series",
    [
      { ...column("#", (series) => series.rank, count), style: "left" },
      { title: "Series", value: (series) => series.name, cell: link, style: "name" },
      {
        title: "Readings",
        cell: (series) => (series.packed ? sparkline(series) : ""),
        style: "left shape",
      },
      {
        title: "Worst score",
        value: (series) => series.worst?.score,
        cell: ({ worst }) => Object.assign(scoreBadge(worst?.score), { title: worst?.summary ?? "" }),
      },
      ...inOverview("count").map(({ title, key }) => column(title, (s) => s.counts[key], tally)),
      ...inOverview("share").map((kind) => column(shareTitle(kind), shareOf(kind), bar)),
      column("Coverage", coverage, percent),
      { title: "Overlay", cell: (series) => (series.packed ? overlay.box(series) : "") },
    ],
    report.series,
    12,
  );
  byId("search").hidden = report.series.length <= table.pageSize;
  byId("search").oninput = ({ target }) =>
    table.fill(
      report.series.filter(({ name }) => name.toLowerCase().includes(target.value.toLowerCase())),
    );
  byId("overview").append(table.node);
  byId("overview").hidden = false;
}

function legendItem(layer, plot) {
  const onchange = ({ target }) => {
    layer.shown = target.checked;
    plot.draw();
  };
  const title = KINDS[layer.kind].title + (layer.rules > 1 ? ` · ${layer.rule}` : "");
  const box = element("input", { type: "checkbox", checked: true, onchange });
  return element("label", { title: "Show or hide" }, box, key(layer), title);
}

function findingsOf(kind, series, plot) {
  const rows = plot.layers.filter((layer) => layer.kind === kind).flatMap((layer) => layer.rows);
  if (!rows.length) return [element("p", { className: "remark" }, "None found in this range.")];
  const columns = columnsOf(kind, series).map((column, i) => {
    const text = (row) => column.format(column.value(row), series);
    const zoom = (row) =>
      element("button", { title: "Show in the plot", onclick: () => plot.focus(row) }, text(row));
    return { ...column, cell: i === 0 && KINDS[kind].shape !== "level" ? zoom : text };
  });
  const rule = { title: "Rule", value: (row) => row.rule, cell: (row) => row.rule, style: "name" };
  return [new Table(KINDS[kind].view, [...columns, rule], rows, 6).node];
}

function settingsOf(rules) {
  const column = (title, i) => ({ title, value: (row) => row[i], cell: (row) => row[i], style: "name" });
  const settings = { ...column("Settings", 1), style: "name summary" };
  const rows = rules.map(([name, text]) => [name, text || "the defaults"]);
  return [new Table("rules", [column("Rule", 0), settings], rows, 12).node];
}

function omissions(series, layers) {
  const cut = Object.entries(series.counts).flatMap(([kind, all]) => {
    const held = layers.reduce(
      (sum, layer) => sum + (layer.kind === kind ? layer.rows.length : 0),
      0,
    );
    const view = `${report.schema}.${KINDS[kind].view}`;
    return held < all
      ? `the ${count(held)} ${KINDS[kind].heaviest} of ${count(all)} rows of ${view}`
      : [];
  });
  const text = `The plot and the tables hold only ${cut.join("; ")}. For the rest, narrow the report with \`--from\`, \`--to\` or \`--series\`, or use \`ssd sql\`.`;
  return cut.length ? [notice(text)] : [];
}

async function fillCard(card, series) {
  const part = (name) => card.querySelector(`.${name}`);
  const plot = new Plot(card, series, await details(series));
  const { rules } = await details(series);
  part("legend").append(...plot.layers.map((layer) => legendItem(layer, plot)));
  part("hint").after(...omissions(series, plot.layers));
  const tabs = Object.entries(series.counts).map(([kind, total]) => ({
    title: KINDS[kind].title,
    total,
    content: () => findingsOf(kind, series, plot),
  }));
  if (rules.length)
    tabs.push({ title: "Rules", total: rules.length, content: () => settingsOf(rules) });
  const open = (chosen) => {
    for (const tab of tabs) tab.button.ariaPressed = tab === chosen;
    part("findings").replaceChildren(...chosen.content());
  };
  for (const tab of tabs) {
    const total = element("small", {}, count(tab.total));
    tab.button = element("button", { onclick: () => open(tab) }, tab.title, total);
    part("tabs").append(tab.button);
  }
  if (tabs.length) open(tabs.find(({ total }) => total) ?? tabs[0]);
  await plot.start();
  card.classList.add("drawn");
}

function newCard(title, remark) {
  const card = byId("card").content.firstElementChild.cloneNode(true);
  card.querySelector("h2").textContent = title;
  card.querySelector(".heading p").textContent = remark;
  return card;
}

function addCard(series) {
  const card = newCard(series.name, counted(series.samples, "sample"));
  card.id = `series-${series.rank}`;
  card.classList.add("series");
  const choice = element("label", { className: "overlaying" }, overlay.box(series), "Overlay");
  card.querySelector(".tools").before(choice);
  card.querySelector(".plot").ariaLabel =
    `Plot of ${series.name}. The tables below list what it shows.`;
  byId("series").append(card);
  const watcher = new IntersectionObserver(
    (entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      watcher.disconnect();
      fillCard(card, series);
    },
    { rootMargin: "0px 0px 300px" },
  );
  watcher.observe(card);
}

report.series.forEach((series, i) => (series.rank = i + 1));
showHeader();
showNotices();
Object.assign(overlay.card, { id: "overlay", hidden: true });
overlay.node.ariaLabel = "Plot of the chosen series";
overlay.card.querySelector(".hint").replaceWith(element("ul", { className: "members" }));
byId("overview").before(overlay.card);
if (report.incidents.length) showIncidents(overlay);
if (report.series_count) showOverview();
plotted.forEach(addCard);
