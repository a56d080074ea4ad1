// Times in the partitions' zone. Plots run on true instants and only their labels are local,
// so a line neither doubles back nor jumps when the clocks change.

const CHANGES = report.offsets.map(([at]) => at / 1000);
const OFFSETS = report.offsets.map(([, offset]) => offset / 1000);
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const MONTH = 30.44 * DAY;
const STEPS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[SECOND, MINUTE].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((n) => n * unit)),
  ...[1, 2, 3, 6, 12, 24, 48, 96, 7 * 24, 14 * 24].map((n) => n * HOUR),
  ...[1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400].map((n) => n * MONTH),
];

function offsetAt(time) {
  return OFFSETS[Math.max(countUpTo(CHANGES, time) - 1, 0)];
}

/** The instants at which the clocks showed `wall`: none, one or two. */
function instantsOf(wall) {
  const offsets = new Set([offsetAt(wall - DAY), offsetAt(wall + DAY)]);
  return [...offsets]
    .map((offset) => wall - offset)
    .filter((time) => time + offsetAt(time) === wall);
}

/** As 2024-03-01 14:05:00, with the UTC offset if the clocks showed that time twice. */
function moment(time) {
  const offset = offsetAt(time),
    wall = Math.floor(time) + offset;
  const text = new Date(wall)
    .toISOString()
    .replace("T", " ")
    .replace(/(\.000)?Z/, "");
  if (instantsOf(wall).length < 2) return text;
  return `${text} ${offset < 0 ? "−" : "+"}${new Date(Math.abs(offset)).toISOString().slice(11, 16)}`;
}

/** As 2024-03-01T14:05:00+01:00, for other programs. */
function stamp(time) {
  const offset = offsetAt(time);
  const zone = (offset < 0 ? "-" : "+") + new Date(Math.abs(offset)).toISOString().slice(11, 16);
  return new Date(Math.floor(time) + offset).toISOString().replace(/(\.000)?Z/, zone);
}

/** At most about `most` round local times in a range, as Plotly's tick settings. */
function ticks([from, to], most) {
  const step = STEPS.find((size) => (to - from) / size <= most) ?? STEPS.at(-1);
  const offsets = [offsetAt(from), offsetAt(to)];
  const tickvals = [
    ...new Set(offsets.flatMap((offset) => roundWalls(from + offset, to + offset, step))),
  ]
    .flatMap((wall) =>
      step < DAY ? instantsOf(wall) : (instantsOf(wall)[0] ?? wall - offsetAt(wall - DAY)),
    )
    .filter((time) => from <= time && time <= to)
    .sort((a, b) => a - b);
  let before;
  const ticktext = tickvals.map((time) => {
    const [label, context] = tickLabel(new Date(time + offsetAt(time)), step);
    return context === before ? label : `${label}<br>${(before = context)}`;
  });
  return { tickvals, ticktext };
}

function roundWalls(from, to, step) {
  const walls = [];
  if (step < MONTH) {
    const monday = 4 * DAY;
    for (let n = Math.floor((from - monday) / step); monday + n * step <= to; n++)
      walls.push(monday + n * step);
  } else {
    const months = Math.round(step / MONTH);
    let month = Math.floor((new Date(from).getUTCFullYear() * 12) / months) * months;
    for (; Date.UTC(2000, month - 24000) <= to; month += months)
      walls.push(Date.UTC(2000, month - 24000));
  }
  return walls;
}

/** A tick's own text, and the line below it that is only shown when it changes. */
function tickLabel(wall, step) {
  const year = String(wall.getUTCFullYear()),
    month = MONTHS[wall.getUTCMonth()];
  const day = `${wall.getUTCDate()} ${month}`;
  if (step >= 12 * MONTH) return [year, ""];
  if (step >= DAY) return [step >= MONTH ? month : day, year];
  return [
    wall.toISOString().slice(11, step < SECOND ? 23 : step < MINUTE ? 19 : 16),
    `${day} ${year}`,
  ];
}
