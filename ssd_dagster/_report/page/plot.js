// One series' plot. Each zoom draws only what is in view, so its cost does not grow with the data.

const LANE_HEIGHT = 31,
  AXIS_HEIGHT = 44;
const LANE_ORDER = ["band", "hatch", "stroke", "peak", "marker"];
const TOUCH = matchMedia("(pointer: coarse)").matches;
const PLOTLY_CONFIG = {
  displayModeBar: false,
  displaylogo: false,
  doubleClick: false,
  showTips: false,
  typesetMath: false,
};

class Plot extends LinkedPlot {
  constructor(card, series, { samples, layers }) {
    super(card);
    Object.assign(this, { hint: card.querySelector(".hint"), series, samples, layers });
  }

  /** Show a finding with some samples on each side. */
  focus({ start, end }) {
    const { time } = this.samples,
      [first, last] = around(time, start, end);
    const spacing = (time[last] - time[first]) / (last - first) || MINUTE;
    const margin = Math.max((end - start) / 2, 40 * spacing);
    this.node.scrollIntoView({ block: "nearest" });
    return this.show([start - margin, end + margin]);
  }

  draw() {
    const { series, samples } = this,
      { x } = view,
      width = this.node.clientWidth,
      pixels = Math.max(width - 80, 100);
    const pieces = thin(samples, x, pixels);
    const scene = { series, samples, x, pixels, y: this.y ?? valueRange(samples, pieces) };
    const inView = this.layers
      .filter((layer) => layer.shown)
      .map((layer) => {
        const rows = layer.rows.filter((row) => row.end >= x[0] && row.start <= x[1]);
        return {
          layer,
          rows,
          crowded: rows.length > pixels / (lasts(layer) ? 3 : 8),
        };
      });
    const ofShape = (shape) => inView.filter(({ layer }) => shapeOf(layer) === shape);
    const painted = (painters) =>
      Object.entries(painters).flatMap(([shape, paint]) =>
        ofShape(shape)
          .filter(({ crowded }) => !crowded)
          .map(({ layer, rows }) => ({ name: layer.kind, ...paint(layer, rows, scene) })),
      );
    const lanes = LANE_ORDER.flatMap(ofShape);
    const traces = [
      ...painted(BEHIND_SAMPLES),
      ...sampleTraces(scene, pieces),
      ...painted(OVER_SAMPLES),
      ...lanes.map(({ layer, rows, crowded }, lane) => ({
        name: `${layer.kind} lane`,
        ...(crowded ? densityTrace : laneTrace)(layer, lane, rows, scene),
      })),
    ];
    this.hint.replaceChildren(...prose(this.#advice(inView.some(({ crowded }) => crowded))));
    const points = ofShape("level").flatMap(({ layer, rows }) =>
      rows.map((row) => ({ ...row, color: colorOf(layer) })),
    );
    return Plotly.react(this.node, traces, layout(scene, width, lanes, points), PLOTLY_CONFIG);
  }

  #advice(crowded) {
    const { samples, points } = this.series;
    if (!samples) return "The source holds no samples of this series in the range.";
    return [
      crowded && "Where findings are too many to draw, their lane shows their density.",
      !TOUCH && "Drag to zoom all plots, double-click to reset.",
      points < samples &&
        `Drawn from ${count(points)} highs and lows; a report with \`--from\`, \`--to\` or \`--series\` has more detail.`,
    ]
      .filter(Boolean)
      .join(" ");
  }
}

function layout(scene, width, lanes = [], points = []) {
  const { series, x, y, pixels } = scene,
    plotHeight = width < 600 ? 200 : 250,
    inner = plotHeight + lanes.length * LANE_HEIGHT;
  const split = 1 - plotHeight / inner;
  const label = {
    showarrow: false,
    xref: "paper",
    xanchor: "left",
    borderpad: 0,
    font: { size: 10.5, color: "#586577" },
  };
  return {
    width,
    height: inner + AXIS_HEIGHT + 8,
    margin: { l: width < 600 ? 44 : 56, r: 24, t: 8, b: AXIS_HEIGHT },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#586577" },
    showlegend: false,
    barmode: "overlay",
    dragmode: TOUCH ? false : "zoom", // A finger has to be able to scroll the page.
    hovermode: "closest",
    hoverlabel: {
      bgcolor: "#fff",
      bordercolor: "#c8d0db",
      align: "left",
      font: { color: INK, size: 12 },
    },
    xaxis: {
      type: "linear",
      range: [...x],
      ...ticks(x, Math.max(pixels / 90, 4.5)),
      tickangle: 0,
      ticks: "outside",
      anchor: lanes.length ? "y2" : "y",
      zeroline: false,
      gridcolor: "#eef1f5",
      linecolor: "#c8d0db",
      tickcolor: "#c8d0db",
    },
    yaxis: {
      type: "linear",
      range: [...y],
      domain: [split, 1],
      anchor: "x",
      automargin: true,
      nticks: 7,
      zeroline: false,
      gridcolor: "#eef1f5",
      exponentformat: "e",
      minexponent: 6,
      ticklabelstandoff: 4,
    },
    ...(lanes.length && {
      yaxis2: {
        range: [lanes.length + 0.15, 0],
        domain: [0, split],
        anchor: "x",
        fixedrange: true,
        visible: false,
      },
    }),
    shapes: [
      ...lanes.map((_, lane) => ({
        type: "rect",
        layer: "below",
        xref: "paper",
        x0: 0,
        x1: 1,
        yref: "y2",
        y0: lane + LANE_FLOOR - LANE_DEPTH,
        y1: lane + LANE_FLOOR,
        fillcolor: "#f0f3f7",
        line: { width: 0 },
      })),
      ...incidentMark(scene),
    ],
    annotations: [
      ...lanes.map(({ layer }, lane) => ({
        ...label,
        x: 0,
        yref: "y2",
        y: lane + 0.36,
        text: laneTitle(layer, series),
      })),
      ...apart(points, y, plotHeight).map((row) => ({
        ...label,
        x: 1,
        xshift: 3,
        y: row.value,
        text: `P${row.point}`,
        font: { size: 10.5, color: row.color },
      })),
    ],
  };
}

/** A rule named after its series, as `ssd init` writes them, needs no mention. */
function laneTitle({ kind, rule }, series) {
  return KINDS[kind].title + (rule === series.name ? "" : ` · ${plain(rule)}`);
}

/** The operating points in view whose labels do not overlap, the most used first. */
function apart(points, [low, high], height) {
  const labelled = [];
  for (const row of points.toSorted((a, b) => b.samples - a.samples)) {
    const clear = labelled.every(
      (other) => (Math.abs(other.value - row.value) / (high - low)) * height >= 11,
    );
    if (clear && low <= row.value && row.value <= high) labelled.push(row);
  }
  return labelled;
}
