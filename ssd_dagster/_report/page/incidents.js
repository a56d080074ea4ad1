// The ranked incidents. Choosing one zooms every plot to it, and overlays its series.

function scoreBadge(score) {
  if (score === undefined) return element("span", { className: "none" }, "–");
  const className = score >= report.notable ? "score notable" : "score";
  return element("span", { className }, String(Math.floor(score)));
}

const plottedByName = new Map(
  report.series.filter((series) => series.packed).map((series) => [series.name, series]),
);

async function chooseIncident(incident, overlay) {
  view.marked = { start: incident.start / 1000, end: incident.end / 1000 };
  const involved = incident.series.flatMap((name) => plottedByName.get(name) ?? []);
  const items = incident.findings
    .toSorted((a, b) => a.time - b.time)
    .map(({ series, time, score, summary }) => {
      const rank = plottedByName.get(series)?.rank;
      const name = rank ? element("a", { href: `#series-${rank}` }, series) : series;
      return element("li", {}, scoreBadge(score), ` ${moment(time / 1000)} `, name, ` ${summary}`);
    });
  const rest = incident.count - items.length;
  if (rest) items.push(element("li", { className: "none" }, `and ${count(rest)} of lower score`));
  overlay.card.querySelector(".members").replaceChildren(...items);
  const zoomed = view.show(incident.view.map((at) => at / 1000));
  await overlay.choose(involved.slice(0, OVERLAY_COLORS.length));
  overlay.card.scrollIntoView({ block: "nearest" });
  await zoomed;
}

function showIncidents(overlay) {
  const { incidents, incident_count: all } = report;
  incidents.forEach((incident, i) => (incident.rank = i + 1));
  const column = (title, value, more) => ({ title, value, cell: (row) => String(value(row)), ...more });
  const start = (incident) => incident.start / 1000;
  const worst = (incident) => incident.findings[0];
  const table = new Table(
    "incidents",
    [
      column("#", (incident) => incident.rank, { style: "left" }),
      column("Score", (incident) => worst(incident).score, {
        cell: (incident) => scoreBadge(worst(incident).score),
      }),
      column("Start", start, {
        style: "left",
        saved: stamp,
        cell: (incident) => element("button", { title: "Zoom every plot" }, moment(start(incident))),
      }),
      column("Series", (incident) => worst(incident).series, { style: "name" }),
      column("Worst finding", (incident) => worst(incident).summary, { style: "name summary" }),
      column("Moved first", (incident) => incident.first_series, { style: "name" }),
      column("Series involved", (incident) => incident.series_count),
      column("Findings", (incident) => incident.count),
    ],
    incidents,
    6,
    (incident) => chooseIncident(incident, overlay),
  );
  const card = byId("incidents");
  card.querySelector(".heading p").textContent =
    (all > incidents.length ? `The worst ${count(incidents.length)} of ${count(all)}` : "Worst first") +
    ". Click one to zoom every plot to it.";
  card.append(table.node);
  card.hidden = false;
}
