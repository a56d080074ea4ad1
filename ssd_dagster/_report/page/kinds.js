// The kinds of finding as the payload describes them, and how their cells are written.

const level = (number, series) => figure(number, 5 + series.extra_digits);
const SLOPE_SECONDS = { h: 3600, day: 86400 }[report.slope_unit];

// A form may replace what `Table` takes of a column, and the `format` of its cells.
const FORMS = {
  time: () => ({ format: moment, style: "left", saved: stamp }),
  duration: (title) => ({
    value: (row) => row.end - row.start,
    format: duration,
    saved: (length) => length / SECOND,
    savedTitle: `${title} in seconds`,
  }),
  level: () => ({ format: level }),
  amount: () => ({ format: (number) => figure(number) }),
  signed: () => ({ format: signed }),
  slope: (title) => ({
    title: `${title} per ${report.slope_unit}`,
    format: (perSecond) => signed(perSecond * SLOPE_SECONDS),
    saved: (perSecond) => Number((perSecond * SLOPE_SECONDS).toPrecision(7)),
  }),
  count: () => ({ format: count }),
  point: () => ({ format: (point) => `P${point}`, style: "left" }),
  direction: (_, name) => ({ value: (row) => (row[name] > 0 ? "▲ rise" : "▼ fall") }),
  text: () => ({ format: (text) => text ?? "–", style: "left" }),
};

const KINDS = report.kinds;
for (const kind of Object.values(KINDS)) {
  kind.columns = kind.cells.map(([title, name, form]) => ({
    title,
    value: (row) => row[name],
    format: String,
    ...FORMS[form](title, name),
  }));
}

const shapeOf = (layer) => KINDS[layer.kind].shape;
const colorOf = (layer) => KINDS[layer.kind].color;
/** Whether a crowded lane measures the time that rows cover, rather than their number. */
const lasts = (layer) => ["band", "stroke", "line", "level"].includes(shapeOf(layer));

const DASHES = [
  ["solid", "solid"],
  ["dashed", "dash"],
  ["dotted", "dot"],
].map(([css, plotly]) => ({ css, plotly }));

/** A layer's symbol in the legend. The trend lines of several rules differ in their dashes. */
function key({ kind, number }) {
  const style = `color: ${KINDS[kind].color}; --dash: ${DASHES[number % DASHES.length].css}`;
  return element("i", { className: `key ${KINDS[kind].shape}`, style });
}

/** A finding's table row, as hover text. */
function describe(layer, row, series) {
  const { title, columns } = KINDS[layer.kind];
  const lines = columns.map(
    (column) => `${column.title}: ${column.format(column.value(row), series)}`,
  );
  return [`<b>${title}</b> · ${plain(layer.rule)}`, ...lines].join("<br>");
}
