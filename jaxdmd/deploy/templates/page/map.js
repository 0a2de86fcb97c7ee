// A field in a plane, or a slice of one in a volume, with its colour bar.

class FieldMap {
  static count = 0;
  // A domain more slender than this would be a sliver at its true shape.
  static MOST_SLENDER = 10;
  static MOST_HEIGHT = 380;

  // `onPick` gets the site that the reader points at.
  constructor(onPick) {
    this.gradient = `bar${FieldMap.count++}`;
    [this.caption, this.canvas] = [html("figcaption"), html("canvas")];
    this.drawing = svg("svg", { role: "img" });
    const plot = html("div", { class: "plot" }, this.canvas, this.drawing);
    this.node = html("figure", { class: "map" }, this.caption, plot);
    makePickable(plot, (x, y, isNew) => {
      const { width, sites } = this.raster, column = Math.floor(x - this.x.start);
      const site = sites[Math.floor(y - this.y.end) * width + column];
      if (column >= 0 && column < width && site >= 0) onPick(site, isNew);
    });
  }

  // `view` has the shape, and for both axes their names, ranges and positions.
  draw(view, values, { range, palette }) {
    this.layOut(view.ranges);
    const { x, y } = this, raster = (this.raster = new Raster(x.length, y.length, palette));
    const columns = Float64Array.from(view.positions[0]).map((at) => x.pixel(at) - x.start - 0.5);
    const rows = Float64Array.from(view.positions[1]).map((at) => y.pixel(at) - y.end - 0.5);
    const shares = values.map((value) => shareOfValue(range, Math.max(value, range.low)));
    if (view.shape.triangles) raster.triangles(view.shape, columns, rows, shares);
    else raster.dots(view.shape.radii, columns, rows, view.depths, shares);
    Object.assign(this.canvas, { width: x.length, height: y.length });
    Object.assign(this.canvas.style, { left: `${x.start}px`, top: `${y.end}px` });
    this.canvas.getContext("2d").putImageData(raster.image, 0, 0);
    this.markers = svg("g");
    const frame = frameOf(x, y, view.names, false);
    this.drawing.replaceChildren(frame, this.bar(range, palette), this.markers);
  }

  // Each marker has a colour and its two coordinates.
  mark(markers) {
    const dots = markers.map(({ colour, at }) => {
      const place = { cx: this.x.pixel(at[0]), cy: this.y.pixel(at[1]) };
      return svg("circle", { class: "marker", r: 5.5, fill: colour, ...place });
    });
    this.markers.replaceChildren(...dots);
  }

  layOut(ranges) {
    const [across, up] = ranges.map(widened), left = marginFor(up) - 4, top = 7;
    const room = Math.max(this.drawing.clientWidth - left - 68, 40);
    let shape = (up.high - up.low) / (across.high - across.low);
    if (Math.max(shape, 1 / shape) > FieldMap.MOST_SLENDER) shape = shape > 1 ? 1 : 1 / 3;
    const height = Math.ceil(Math.min(room * shape, FieldMap.MOST_HEIGHT));
    this.x = new Scale(across, left, left + Math.min(Math.round(height / shape), room));
    this.y = new Scale(up, top + height, top);
    this.drawing.setAttribute("height", top + height + 34);
  }

  bar(range, { stops }) {
    const left = this.x.end + 9, scale = new Scale(range, this.y.start, this.y.end);
    const parts = stops.map((colour, index) =>
      svg("stop", { offset: index / (stops.length - 1), "stop-color": colour }),
    );
    const gradient = svg("linearGradient", { id: this.gradient, x2: 0, y1: 1 }, parts);
    const place = { x: left, y: scale.end, width: 11, height: scale.length };
    const bar = svg("rect", { ...place, fill: `url(#${this.gradient})` });
    const labels = ticksOf(range, clamp(scale.length / 28, 2, 7)).map(({ value, text }) =>
      label(text, left + 15, scale.pixel(value), "start"),
    );
    return svg("g", {}, gradient, bar, labels);
  }
}
