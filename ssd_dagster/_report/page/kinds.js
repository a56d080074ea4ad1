// The kinds of finding as the payload describes them, and how their cells are written.

const level = (number, series) => figure(number, 5 + series.extra_digits);
const SLOPE_SECONDS = { h: 3600, day: 86400 };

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
  slope: (title, _, { slope_unit: unit }) => ({
    title: `${title} per ${unit}`,
    format: (perSecond) => signed(perSecond * SLOPE_SECONDS[unit]),
    saved: (perSecond) => Number((perSecond * SLOPE_SECONDS[unit]).toPrecision(7)),
  }),
  count: () => ({ format: count }),
  point: () => ({ format: (point) => `P${point}`, style: "left" }),
  direction: (_, name) => ({ value: (row) => (row[name] > 0 ? "▲ rise" : "▼ fall") }),
  text: () => ({ format: (text) => text ?? "–", style: "left" }),
};

const KINDS = report.kinds;

/** The columns of a kind's table for one series, whose rate decides the unit of a slope. */
function columnsOf(kind, series) {
  return ((series.columns ??= {})[kind] ??= KINDS[kind].cells.map(([title, name, form]) => ({
    title,
    value: (row) => row[name],
    format: String,
    ...FORMS[form](title, name, series),
  })));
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
  const { title } = KINDS[layer.kind];
  const lines = columnsOf(layer.kind, series).map(
    (column) => `${column.title}: ${column.format(column.value(row), series)}`,
  );
  return [`<b>${title}</b> · ${plain(layer.rule)}`, ...lines].join("<br>");
}
