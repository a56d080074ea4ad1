// A sortable table that shows one page at a time.
// A column has a title, a `value` to sort by, a `cell` to show, and perhaps a `style`. A CSV file
// gets the value, or what `saved` makes of it.

class Table {
  constructor(name, columns, rows, pageSize, choose = null) {
    Object.assign(this, { name, columns, pageSize, choose, order: columns[0], sign: 1 });
    this.node = element("div");
    this.heads = columns.map((column) =>
      element(
        "th",
        { scope: "col", className: column.style ?? "" },
        column.value
          ? element("button", { onclick: () => this.#sortBy(column) }, column.title)
          : column.title,
      ),
    );
    this.body = element("tbody");
    this.place = element("span");
    this.turners = [
      [-1, "‹", "Previous page"],
      [1, "›", "Next page"],
    ].map(([step, mark, ariaLabel]) =>
      element("button", { ariaLabel, onclick: () => this.#turnTo(this.page + step) }, mark),
    );
    const save = element("button", { className: "save", onclick: () => this.#save() }, "Save as CSV");
    const pager = element("div", { className: "pager" }, save, this.place, ...this.turners);
    const table = element(
      "table",
      {},
      element("thead", {}, element("tr", {}, ...this.heads)),
      this.body,
    );
    this.node.append(element("div", { className: "scroller" }, table), pager);
    this.fill(rows);
  }

  fill(rows) {
    const { value } = this.order;
    const missing = (a) => a === undefined || Number.isNaN(a);
    const compare = (a, b) => missing(a) - missing(b) || this.sign * (a < b ? -1 : a > b ? 1 : 0);
    this.rows = rows.toSorted((a, b) => compare(value(a), value(b)));
    this.columns.forEach((column, i) => {
      this.heads[i].ariaSort =
        column !== this.order ? null : this.sign > 0 ? "ascending" : "descending";
    });
    this.#turnTo(0);
  }

  /** Numbers start with the largest, and times and names with the first. */
  #sortBy(column) {
    this.sign = column === this.order ? -this.sign : column.style ? 1 : -1;
    this.order = column;
    this.fill(this.rows);
  }

  #turnTo(page) {
    const total = this.rows.length,
      first = page * this.pageSize,
      stop = Math.min(first + this.pageSize, total);
    this.page = page;
    this.body.replaceChildren(
      ...this.rows
        .slice(first, stop)
        .map((row) =>
          element(
            "tr",
            this.choose ? { className: "choice", onclick: () => this.choose(row) } : {},
            ...this.columns.map(({ cell, style }) =>
              element("td", { className: style ?? "" }, cell(row)),
            ),
          ),
        ),
    );
    this.place.textContent = total
      ? `${count(first + 1)}–${count(stop)} of ${count(total)}`
      : "None";
    this.turners[0].disabled = first === 0;
    this.turners[1].disabled = stop === total;
    for (const turner of this.turners) turner.hidden = total <= this.pageSize;
  }

  /** Every page, in the present order. The mark at the start tells a spreadsheet the encoding. */
  #save() {
    const columns = this.columns.filter(({ value }) => value);
    const lines = [
      columns.map(({ title, savedTitle }) => savedTitle ?? title),
      ...this.rows.map((row) => columns.map(({ value, saved }) => (saved ?? ((x) => x))(value(row)))),
    ];
    const text = lines.map((cells) => `${cells.map(csvCell).join(",")}\r\n`).join("");
    const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
    element("a", { href, download: `${this.name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), MINUTE);
  }
}

/** Text that a spreadsheet would run as a formula gets an apostrophe, as in `ssd sql`. */
function csvCell(value) {
  if (typeof value !== "string") return Number.isNaN(value) ? "" : (value ?? "");
  const text = value.replace(/^([\t\r\n]|\s*[=+\-@＝＋－＠])/, "'$1");
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
