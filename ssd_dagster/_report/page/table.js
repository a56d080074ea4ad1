// A sortable table that shows one page at a time.
// A column has a title, a `value` to sort by, a `cell` to show, and perhaps a `style`.

class Table {
  constructor(columns, rows, pageSize) {
    Object.assign(this, { columns, pageSize, order: columns[0], sign: 1, node: element("div") });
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
    this.pager = element("div", { className: "pager" }, this.place, ...this.turners);
    const table = element(
      "table",
      {},
      element("thead", {}, element("tr", {}, ...this.heads)),
      this.body,
    );
    this.node.append(element("div", { className: "scroller" }, table), this.pager);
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
            {},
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
    this.pager.hidden = total > 0 && total <= this.pageSize;
  }
}
