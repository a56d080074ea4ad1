// The time in view, which all plots share.

const view = {
  x: WHOLE,
  /** The span of the incident that was last chosen, which every plot marks. */
  marked: null,
  plots: [],
  turn: 0,

  /** Go to a range of time, kept inside the report's. `first` is drawn at once. */
  async show([from, to], first = null) {
    const length = Math.min(Math.max(to - from, 5), WHOLE[1] - WHOLE[0]);
    const start = Math.min(Math.max(from, WHOLE[0]), WHOLE[1] - length);
    const turn = ++this.turn;
    this.x = [start, start + length];
    const distance = (plot) => (plot === first ? -1 : Math.abs(plot.node.getBoundingClientRect().top));
    for (const plot of this.plots.toSorted((a, b) => distance(a) - distance(b))) {
      if (plot !== first) plot.y = null;
      await plot.draw();
      // A hundred plots take seconds, so a later zoom may take over between two.
      if (distance(plot) > innerHeight) await new Promise((resume) => setTimeout(resume));
      if (turn !== this.turn) return;
    }
  },

  /** Shift by a share of the view, and scale about its middle. */
  move(shift, scale, first) {
    const [from, to] = this.x,
      middle = (from + to) / 2 + shift * (to - from),
      half = (scale * (to - from)) / 2;
    return this.show([middle - half, middle + half], first);
  },
};

/** What all plots have in common: they follow the view, and dragging one moves it. */
class LinkedPlot {
  constructor(card) {
    Object.assign(this, { card, node: card.querySelector(".plot"), y: null });
  }

  async start() {
    await this.draw();
    view.plots.push(this);
    this.node.on("plotly_doubleclick", () => this.show(WHOLE));
    this.node.on("plotly_relayout", (change) => {
      const x = view.x.map((end, side) => change[`xaxis.range[${side}]`] ?? end);
      const upright = "yaxis.range[0]" in change || "yaxis.range[1]" in change;
      this.show(x, upright ? [...this.node.layout.yaxis.range] : this.y);
    });
    this.card.querySelector(".reset").onclick = () => this.show(WHOLE);
    for (const button of this.card.querySelectorAll("[data-scale]")) {
      const { shift, scale } = button.dataset;
      button.onclick = () => {
        this.y = null;
        view.move(Number(shift), Number(scale), this);
      };
    }
    let width = this.node.clientWidth;
    new ResizeObserver(() => {
      if (width !== (width = this.node.clientWidth) && width) this.draw();
    }).observe(this.node);
    // The view may have moved while this was first drawn.
    if (view.x.some((end, side) => end !== this.node.layout.xaxis.range[side])) await this.draw();
  }

  /** Without `y`, the values in view set the range of values. */
  show(x, y = null) {
    this.y = y;
    return view.show(x, this);
  }
}

/** The range of the values in view, with some room. */
function valueRange({ time, value }, pieces) {
  const [from, to] = view.x;
  const joined = pieces.filter((piece) => time[piece.at(-1)] >= from && time[piece[0]] <= to);
  const [low, high] = extent(joined.flat().map((i) => value[i]));
  if (low > high) return [0, 1];
  const room = (high - low) * 0.08 || Math.abs(high) * 0.05 || 1;
  return [low - room, high + room];
}

/** A bar along the top of a plot, over the time of the chosen incident. */
function incidentMark(scene) {
  if (!view.marked || view.marked.end < scene.x[0] || view.marked.start > scene.x[1]) return [];
  const [x0, x1] = visibleSpan(view.marked, scene);
  const place = { x0, x1, yref: "paper", y0: 1, y1: 1.02 };
  return [{ type: "rect", name: "incident", ...place, fillcolor: INK, line: { width: 0 } }];
}
