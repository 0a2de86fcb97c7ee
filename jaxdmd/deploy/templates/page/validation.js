// The errors on test runs: a table, and prediction against truth.

class ParityPlot {
  static KINDS = [["within 2σ", COLOURS[0]], ["beyond 2σ", "#e07b00"]];

  constructor(sample) {
    this.sample = sample;
    this.drawing = svg("svg", { role: "img" });
    const legend = ParityPlot.KINDS.map(([name, colour]) => reading(colour, name));
    const caption = html("figcaption", {}, legend);
    this.node = html("figure", {}, caption, html("div", { class: "plot" }, this.drawing));
  }

  draw() {
    const { truth, prediction, beyond } = this.sample, range = rounded(extent(truth, prediction));
    // There is room on the left for the axis's name, and on the right for half a label.
    const margin = marginFor(range);
    const x = new Scale(range, margin + 8, this.drawing.clientWidth - margin / 2);
    const y = new Scale(range, 7 + x.length, 7);
    const dot = (at, i) => `M${x.pixel(at).toFixed(1)} ${y.pixel(prediction[i]).toFixed(1)}h0`;
    const size = truth.length > 100 ? 3.5 : 7;
    const dots = ParityPlot.KINDS.map(([, stroke], kind) => {
      const d = truth.map((at, i) => (Number(beyond[i]) === kind ? dot(at, i) : "")).join("");
      return svg("path", { class: "dots", d, stroke, "stroke-width": size });
    });
    const ends = { x1: x.start, y1: y.start, x2: x.end, y2: y.end };
    const frame = frameOf(x, y, [`true ${this.sample.name}`, "prediction"], true);
    this.drawing.setAttribute("height", y.start + 34);
    this.drawing.replaceChildren(frame, svg("line", { class: "frame", ...ends }), ...dots);
  }
}

class ValidationCard {
  constructor({ runs, head, rows, notes, parity }) {
    const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
    const table = html("table", {}, row("th", head), rows.map((cells) => row("td", cells)));
    this.plots = parity.filter((x) => x.truth.length).map((x) => new ParityPlot(x));
    const scores = [
      html("div", { class: "scrolling" }, table),
      note("Error and estimate are shares of the variation. Rms and largest have the data's unit."),
      ...notes.map((text) => note(`Note: ${text}`)),
    ];
    const plots = html("div", { class: "parity" }, this.plots.map((x) => x.node));
    const heading = html("h2", {}, `Validation on ${runs}`);
    this.node = card(heading, scores, plots);
    this.node.id = "validation";
  }

  draw() {
    for (const plot of this.plots) plot.draw();
  }
}
