// Chosen series in one plot. Their units differ, so each fills the height with what is in view.

const OVERLAY_COLORS = ["#0072b2", "#d55e00", "#009e73", "#b0508c", "#b07800", "#33425a"];

class Overlay extends LinkedPlot {
  chosen = [];
  #started = null;

  /** Past the last colour, the series that was chosen first gives way. */
  async choose(chosen) {
    this.chosen = chosen.slice(-OVERLAY_COLORS.length);
    this.card.hidden = !chosen.length;
    for (const box of document.querySelectorAll("input.overlay")) box.checked = this.has(box.series);
    if (chosen.length) await (this.#started ??= this.start());
    await this.draw();
  }

  has(series) {
    return this.chosen.includes(series);
  }

  /** A box that puts a series in the overlay or takes it out. */
  box(series) {
    const onchange = ({ target }) => {
      const others = this.chosen.filter((each) => each !== series);
      this.choose(target.checked ? [...others, series] : others);
    };
    return element("input", {
      type: "checkbox",
      className: "overlay",
      ariaLabel: `Overlay ${series.name}`,
      checked: this.has(series),
      series,
      onchange,
    });
  }

  async draw() {
    const unpacked = await Promise.all(this.chosen.map(async (one) => [one, await details(one)]));
    if (this.card.hidden) return;
    const width = this.node.clientWidth,
      scene = { x: view.x, y: this.y ?? [0, 1], pixels: Math.max(width - 80, 100) };
    const parts = unpacked.map(([series, { samples }], number) => {
      const pieces = thin(samples, view.x, scene.pixels),
        color = OVERLAY_COLORS[number];
      const [low, high] = valueRange(samples, pieces);
      const traces = sampleTraces({ series, samples }, pieces, color).map((trace) => ({
        ...trace,
        name: series.name,
        y: trace.y.map((value) => (value === null ? null : (value - low) / (high - low))),
        hovertext: trace.hovertext.map((text) => `${plain(series.name)}<br>${text}`),
      }));
      const range = `${level(low, series)} to ${level(high, series)}`;
      const line = element("i", { className: "key line", style: `color: ${color}; --dash: solid` });
      const item = element("label", { title: "Remove" }, this.box(series), line, series.name);
      item.append(element("span", { className: "none" }, range));
      return { traces, item };
    });
    this.card.querySelector(".legend").replaceChildren(...parts.map(({ item }) => item));
    const frame = layout(scene, width);
    frame.yaxis.showticklabels = false;
    const traces = parts.flatMap(({ traces }) => traces);
    await Plotly.react(this.node, traces, frame, PLOTLY_CONFIG);
  }
}
