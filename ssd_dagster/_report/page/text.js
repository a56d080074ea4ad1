// Numbers as text, and text as elements. Nothing here or elsewhere parses text as HTML.

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Our own prose, in which `backticks` mark commands. */
function prose(text) {
  return text.split("`").map((part, i) => (i % 2 ? element("code", {}, part) : part));
}

function notice(text) {
  return element("p", { className: "notice" }, ...prose(text));
}

/** Text for Plotly, which reads some tags in its labels. */
function plain(text) {
  const short = text.length > 48 ? `${text.slice(0, 47)}…` : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

const count = new Intl.NumberFormat("en-US").format;

function counted(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

function figure(number, digits = 4) {
  if (Number.isNaN(number)) return "–";
  const rounded = Number(number.toPrecision(digits)),
    size = Math.abs(rounded);
  const extreme = size && (size < 1e-4 || size >= 10 ** (digits + 5));
  const text = extreme
    ? rounded.toExponential()
    : String(size >= 10 ** digits ? Math.round(number) : rounded);
  return text.replace(/^-/, "−").replace("Infinity", "∞");
}

function signed(number) {
  return (number > 0 ? "+" : "") + figure(number);
}

function percent(share) {
  if (!Number.isFinite(share)) return "–";
  if (share > 0 && share < 0.005) return "<1%";
  return share >= 0.995 && share < 1 - 1e-9 ? ">99%" : `${Math.round(share * 100)}%`;
}

/** A length of time in its two largest units. */
function duration(length) {
  if (length < MINUTE) return `${figure(length / SECOND, 3)} s`;
  const units = [
    [DAY, "d"],
    [HOUR, "h"],
    [MINUTE, "min"],
    [SECOND, "s"],
  ];
  const largest = units.findIndex(([size]) => length >= size);
  const [[size, name], [smaller, smallerName]] = units.slice(largest);
  const rest = Math.floor((length % size) / smaller);
  return `${Math.floor(length / size)} ${name}${rest ? ` ${rest} ${smallerName}` : ""}`;
}
