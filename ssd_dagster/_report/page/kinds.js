// How each kind of finding is named, coloured and tabulated. Hues are Okabe and Ito's, darkened.

const level = (number, series) => figure(number, 5 + series.extra_digits);
const SLOPE_SECONDS = { h: 3600, day: 86400 }[report.slope_unit];

const field = (title, name, format) => ({ title, value: (row) => row[name], format });
const amount = (title, name) => field(title, name, (number) => figure(number));
const slope = (title, name) =>
  field(`${title} per ${report.slope_unit}`, name, (perSecond) =>
    signed(perSecond * SLOPE_SECONDS),
  );
const when = (title, name) => ({ ...field(title, name, moment), style: "left" });

const SPAN = [
  when("Start", "start"),
  when("End", "end"),
  { title: "Duration", value: (row) => row.end - row.start, format: duration },
];
const LINE = [
  ...SPAN,
  field("From", "start_value", level),
  field("To", "end_value", level),
  slope("Slope", "slope"),
  amount("RMSE", "rmse"),
];

const DASHES = [
  ["solid", "solid"],
  ["dashed", "dash"],
  ["dotted", "dot"],
].map(([css, plotly]) => ({ css, plotly }));

// `lane` says what a crowded lane's bars measure; `kept` which rows stay when not all fit.
const KINDS = {
  events: {
    title: "Events",
    color: "#c8400a",
    lane: "count",
    kept: "largest",
    columns: [
      ...SPAN,
      {
        title: "Direction",
        value: (row) => (row.change > 0 ? "▲ rise" : "▼ fall"),
        format: String,
      },
      field("Change", "change", signed),
    ],
  },
  breakouts: {
    title: "Breakouts",
    color: "#8a3f9e",
    lane: "count",
    kept: "largest",
    columns: [
      when("Time", "time"),
      field("Level shift", "level_shift", signed),
      slope("Slope before,", "slope_before"),
      slope("Slope after,", "slope_after"),
    ],
  },
  unstable: {
    title: "Unstable",
    color: "#d98a00",
    lane: "count",
    kept: "highest-scoring",
    columns: [
      ...SPAN,
      field("Before", "value_before", level),
      field("After", "value_after", level),
      amount("Peak score", "peak_score"),
    ],
  },
  steady: {
    title: "Steady",
    color: "#2b8ccc",
    lane: "time",
    kept: "longest",
    columns: [
      ...SPAN,
      field("Mean", "mean", level),
      field("Min", "min", level),
      field("Max", "max", level),
      amount("Std", "std"),
    ],
  },
  ramps: { title: "Ramps", color: "#009e73", lane: "time", kept: "longest", columns: LINE },
  trends: { title: "Trend lines", color: "#b05fc6", kept: "longest", columns: LINE },
  points: {
    title: "Operating points",
    color: "#0b66a8",
    kept: "most used",
    columns: [
      { ...field("Point", "point", (point) => `P${point}`), style: "left" },
      field("Value", "value", level),
      field("Steady samples, whole history", "samples", count),
    ],
  },
};

/** A layer's symbol in the legend. The trend lines of several rules differ in their dashes. */
function key({ kind, number }) {
  const style = `color: ${KINDS[kind].color}; --dash: ${DASHES[number % DASHES.length].css}`;
  return element("i", { className: `key ${kind}`, style });
}

/** A finding's table row, as hover text. */
function describe(layer, row, series) {
  const { title, columns } = KINDS[layer.kind];
  const lines = columns.map(
    (column) => `${column.title}: ${column.format(column.value(row), series)}`,
  );
  return [`<b>${title}</b> · ${plain(layer.rule)}`, ...lines].join("<br>");
}
