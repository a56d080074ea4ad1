// Plotly traces for what is in view. A scene holds the series, its samples, the ranges `x` and
// `y`, and the plot's width in `pixels`.

const INK = "#1b2635";
const LANE_FLOOR = 0.97,
  LANE_DEPTH = 0.4;

function sampleTraces({ series, samples: { time, value } }, pieces, color = "#33425a") {
  const trace = (name, positions, look) => ({
    name,
    x: positions.map((i) => time[i] ?? null),
    y: positions.map((i) => value[i] ?? null),
    hovertext: positions.map((i) =>
      i < 0 ? "" : `<b>${level(value[i], series)}</b><br>${moment(time[i])}`,
    ),
    hoverinfo: "text",
    ...look,
  });
  const sparse = pieces.flat().length < 60;
  const dots = pieces.filter((piece) => sparse || piece.length === 1).flat();
  return [
    trace(
      "samples",
      pieces.flatMap((piece) => [...piece, -1]),
      { mode: "lines", line: { color, width: 1 } },
    ),
    trace("dots", dots, { mode: "markers", marker: { color, size: sparse ? 5 : 3 } }),
  ];
}

/** One trace of many separate strokes. `corners` gives a row's points as [x, y]. */
function strokes(rows, corners, look) {
  const points = rows.flatMap((row) => [...corners(row), [null, null]]);
  return {
    x: points.map(([x]) => x),
    y: points.map(([, y]) => y),
    mode: "lines",
    hoverinfo: "skip",
    ...look,
  };
}

/** A row's times, cut to the view, and wide enough to see. */
function visibleSpan(row, { x: [from, to], pixels }) {
  const start = Math.max(row.start, from),
    end = Math.min(row.end, to);
  const lacking = Math.max((2 * (to - from)) / pixels - (end - start), 0);
  return [start - lacking / 2, end + lacking / 2];
}

/** The ends of a fitted line's part inside the view. */
function visibleLine(row, [from, to]) {
  const rate = (row.end_value - row.start_value) / (row.end - row.start || 1);
  return [Math.max(row.start, from), Math.min(row.end, to)].map((at) => [
    at,
    row.start_value + rate * (at - row.start),
  ]);
}

function bands(rows, scene, look) {
  const height = scene.y[1] - scene.y[0],
    low = scene.y[0] - height / 20,
    high = scene.y[1] + height / 20;
  return strokes(
    rows,
    (row) => {
      const [start, end] = visibleSpan(row, scene);
      return [
        [start, low],
        [start, high],
        [end, high],
        [end, low],
        [start, low],
      ];
    },
    { fill: "toself", line: { width: 0 }, ...look },
  );
}

/** The value that an event reached. If its last sample was thinned away, the next one stands in. */
function peak(row, { time, value }) {
  const [before, after] = around(time, row.start, row.end);
  const last = time[after - 1] === row.end ? after - 1 : after;
  const [low, high] = extent(value.slice(Math.min(before + 1, last), last + 1));
  return row.change > 0 ? high : low;
}

function symbols(layer, rows, size) {
  const symbol = rows.map((row) =>
    shapeOf(layer) === "marker" ? "diamond" : row.change > 0 ? "triangle-up" : "triangle-down",
  );
  return {
    mode: "markers",
    marker: { symbol, size, color: colorOf(layer), line: { color: "#fff", width: 1 } },
  };
}

function hovering(layer, rows, scene) {
  return { hoverinfo: "text", hovertext: rows.map((row) => describe(layer, row, scene.series)) };
}

/** A layer's colour, made transparent. */
function tint(layer, opacity) {
  const [red, green, blue] = colorOf(layer).match(/\w\w/g).map((pair) => parseInt(pair, 16));
  return `rgba(${red},${green},${blue},${opacity})`;
}

// What each shape draws on the plot itself, from the back to the front.
const BEHIND_SAMPLES = {
  band: (layer, rows, scene) =>
    bands(rows, scene, { fillcolor: tint(layer, 0.15 / layer.rules) }),
  hatch: (layer, rows, scene) =>
    bands(rows, scene, {
      fillpattern: {
        shape: "/",
        size: 6,
        solidity: 0.22,
        fgcolor: colorOf(layer),
        bgcolor: tint(layer, 0.14),
      },
      line: { width: 0.7, color: colorOf(layer) },
    }),
  level: (layer, rows, { x }) =>
    strokes(rows, (row) => x.map((at) => [at, row.value]), {
      line: { color: colorOf(layer), width: 1, dash: "5px,4px" },
    }),
  marker: (layer, rows, { y }) =>
    strokes(rows, (row) => y.map((height) => [row.time, height]), {
      line: { color: colorOf(layer), width: 1, dash: "1px,3px" },
    }),
  stroke: (layer, rows, { x }) =>
    strokes(rows, (row) => visibleLine(row, x), {
      line: { color: colorOf(layer), width: 8 },
      opacity: 0.45,
    }),
};
const OVER_SAMPLES = {
  line: (layer, rows, { x }) =>
    strokes(rows, (row) => visibleLine(row, x), {
      line: {
        color: colorOf(layer),
        width: 1.6,
        dash: DASHES[layer.number % DASHES.length].plotly,
      },
    }),
  peak: (layer, rows, scene) => ({
    x: rows.map((row) => row.end),
    y: rows.map((row) => peak(row, scene.samples)),
    ...symbols(layer, rows, 12),
    ...hovering(layer, rows, scene),
  }),
};

function laneBars(layer, lane, spans, heights) {
  return {
    type: "bar",
    yaxis: "y2",
    x: spans.map(([start, end]) => (start + end) / 2),
    width: spans.map(([start, end]) => end - start),
    base: lane + LANE_FLOOR,
    y: heights.map((height) => -height * LANE_DEPTH),
    marker: { color: colorOf(layer), line: { width: 0 } },
  };
}

/** A lane with every finding on its own. */
function laneTrace(layer, lane, rows, scene) {
  const spans = rows.map((row) => visibleSpan(row, scene));
  const bars = {
    ...laneBars(
      layer,
      lane,
      spans,
      rows.map(() => 1),
    ),
    ...hovering(layer, rows, scene),
  };
  if (!["peak", "marker"].includes(shapeOf(layer))) return bars;
  // Rises sit a little above falls, so that a spike's two marks both show.
  const y = rows.map(
    (row) => lane + LANE_FLOOR - LANE_DEPTH / 2 - 0.08 * (shapeOf(layer) === "peak" ? Math.sign(row.change) : 0),
  );
  return {
    x: bars.x,
    y,
    yaxis: "y2",
    ...symbols(layer, rows, shapeOf(layer) === "peak" ? 11 : 9),
    ...hovering(layer, rows, scene),
  };
}

/** A lane too crowded for that: a bar for every few pixels, as tall as there is much in it. */
function densityTrace(layer, lane, rows, { x: [from, to], pixels }) {
  const sums = new Array(Math.ceil(pixels / 6)).fill(0),
    width = (to - from) / sums.length;
  const slotOf = (time) =>
    Math.min(Math.max(Math.floor((time - from) / width), 0), sums.length - 1);
  const byTime = lasts(layer);
  for (const { start, end } of rows) {
    if (!byTime) sums[slotOf(start)]++;
    else
      for (let slot = slotOf(start); slot <= slotOf(end); slot++) {
        sums[slot] +=
          (Math.min(end, from + (slot + 1) * width) - Math.max(start, from + slot * width)) / width;
      }
  }
  const tallest = byTime ? 1 : Math.max(...sums);
  const slots = sums
    .map((sum, slot) => ({ sum, start: from + slot * width }))
    .filter(({ sum }) => sum > 0);
  const spans = slots.map(({ start }) => [start, start + 0.8 * width]);
  return {
    ...laneBars(
      layer,
      lane,
      spans,
      slots.map(({ sum }) => Math.max(Math.min(sum / tallest, 1), 0.12)),
    ),
    hoverinfo: "text",
    hovertext: slots.map(
      ({ sum, start }) =>
        `<b>${byTime ? percent(sum) : count(sum)}</b> in the ${duration(width)}<br>from ${moment(start - (start % SECOND))}`,
    ),
  };
}
