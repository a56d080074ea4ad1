// The data that payload.py wrote. From here on, times are milliseconds since 1970.

const report = JSON.parse(document.getElementById("payload").textContent);
const SECOND = 1000,
  MINUTE = 60 * SECOND,
  HOUR = 60 * MINUTE,
  DAY = 24 * HOUR;

/** The time that every plot spans. A single instant gets room around it. */
const WHOLE =
  report.last > report.first
    ? [report.first / 1000, report.last / 1000]
    : [report.first / 1000 - HOUR, report.last / 1000 + HOUR];

/** A series' samples, and one layer for each kind of finding and rule. Unpacked once. */
function details(series) {
  return (series.details ??= unpack(series.packed));
}

async function unpack(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const { samples, breaks, findings, rules: settings } = await new Response(stream).json();
  const layers = Object.entries(findings).flatMap(([kind, rules]) =>
    rules.map(([rule, columns], number) => ({
      kind,
      rule,
      number,
      rules: rules.length,
      shown: true,
      rows: toRows(rule, columns),
    })),
  );
  return { samples: { ...toNumbers(samples), breaks: new Set(breaks) }, layers, rules: settings };
}

function toNumbers(columns) {
  return Object.fromEntries(
    Object.entries(columns).map(([name, text]) => {
      if (Array.isArray(text)) return [name, text];
      const numbers = text ? text.split(",").map(Number) : [];
      let sum = 0;
      return [name, name.endsWith("time") ? numbers.map((step) => (sum += step) / 1000) : numbers];
    }),
  );
}

function toRows(rule, packed) {
  const columns = Object.entries(toNumbers(packed));
  return columns[0][1].map((_, i) => {
    const row = { rule };
    for (const [name, numbers] of columns) row[name] = numbers[i];
    row.start = row.start_time ?? row.time ?? -Infinity;
    row.end = row.end_time ?? row.time ?? Infinity;
    return row;
  });
}

/** How many of the sorted numbers are at most `limit`. */
function countUpTo(sorted, limit) {
  let low = 0,
    high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The positions of the first and last sample in a range, widened by one on each side. */
function around(times, from, to) {
  return [
    Math.max(countUpTo(times, from) - 1, 0),
    Math.min(countUpTo(times, to), times.length - 1),
  ];
}

/**
 * The pieces of line to draw, as lists of positions: for each pixel the first, lowest, highest
 * and last sample. A gap ends a piece, unless it is too narrow to see.
 */
function thin({ time, value, breaks }, [from, to], pixels) {
  const pixel = (to - from) / pixels;
  const [begin, last] = around(time, from, to);
  const cut = (i) => breaks.has(i) && time[i] - time[i - 1] > pixel;
  const pieces = [];
  for (let first = begin, next; first <= last; first = next) {
    const edge = from + (Math.floor((time[first] - from) / pixel) + 1) * pixel;
    let low = first,
      high = first;
    for (next = first + 1; next <= last && time[next] < edge; next++) {
      if (value[next] < value[low]) low = next;
      if (value[next] > value[high]) high = next;
    }
    if (first === begin || cut(first)) pieces.push([]);
    pieces.at(-1).push(...new Set([first, Math.min(low, high), Math.max(low, high), next - 1]));
  }
  return pieces;
}

function extent(numbers) {
  const finite = numbers.filter(Number.isFinite);
  return [
    finite.reduce((a, b) => Math.min(a, b), Infinity),
    finite.reduce((a, b) => Math.max(a, b), -Infinity),
  ];
}
