// Curves with their error bands.

const COLOURS = ["#2563c9", "#0e9f8a", "#d6409f"];

function reading(colour, name, value) {
  const parts = [name && `${name} `, value && html("b", {}, value)];
  return html("span", { class: "reading", style: `--colour: ${colour}` }, parts);
}

// The stretches of indices at which `holds`.
function stretches(count, holds) {
  const found = [];
  for (let index = 0, open = null; index < count; index++) {
    if (!holds(index)) open = null;
    else if (open) open.push(index);
    else found.push((open = [index]));
  }
  return found;
}

class Chart {
  // `onPick` gets the place on the horizontal axis that the reader points at.
  constructor(height, onPick) {
    this.height = height;
    [this.caption, this.drawing] = [html("figcaption"), svg("svg", { height, role: "img" })];
    const plot = html("div", { class: "plot" }, this.drawing);
    this.node = html("figure", {}, this.caption, plot);
    if (onPick) makePickable(plot, (x, _, isNew) => onPick(this.x.value(x), isNew));
  }

  // A curve has a colour, and values with their errors at the `places`. `doubtful` has a truth
  // value for each place. `markers` have a colour, a place and a value.
  draw({ across, name, range, places, curves, doubtful = [], cursor, markers = [] }) {
    const width = this.drawing.clientWidth;
    const x = (this.x = new Scale(across, marginFor(range), width - 14));
    const y = new Scale(range, this.height - 34, 7), pixels = places.map((at) => x.pixel(at));
    const shades = stretches(places.length, (index) => doubtful[index]).map((own) => {
      const [left, right] = [pixels[Math.max(own[0] - 1, 0)], pixels[own.at(-1)]];
      const size = { width: Math.max(right - left, 1), height: y.length };
      return svg("rect", { class: "doubt", x: left, y: y.end, ...size });
    });
    const at = x.pixel(cursor), ends = { x1: at, x2: at, y1: y.start, y2: y.end };
    const dots = markers
      .map(({ colour, place, value }) => ({ fill: colour, cx: x.pixel(place), cy: y.pixel(value) }))
      .filter(({ cx, cy }) => Number.isFinite(cx + cy))
      .map((dot) => svg("circle", { class: "marker", r: 5, ...dot }));
    const drawn = curves.flatMap((curve) => this.paths(curve, pixels, y));
    const line = at >= x.start && at <= x.end && svg("line", { class: "cursor", ...ends });
    const frame = frameOf(x, y, [name], true);
    this.drawing.replaceChildren(frame, svg("g", {}, shades, drawn, line, dots));
  }

  // A band ends at the frame, as the axis goes by the values.
  paths({ colour, values, errors }, pixels, y) {
    const point = (index, side) => {
      const height = y.pixel(values[index] + (side && side * (errors[index] || 0)));
      return `${pixels[index].toFixed(1)} ${clamp(height, y.end, y.start).toFixed(1)}`;
    };
    const parts = stretches(pixels.length, (i) => Number.isFinite(pixels[i] + values[i]));
    const thinned = parts.map((own) => this.extremes(own, pixels, values));
    const along = (own, side) => own.map((index) => point(index, side)).join("L");
    const line = thinned.map((own) => `M${along(own, 0)}h0`).join("");
    const band = (own) => `M${along(own, 1)}L${along([...own].reverse(), -1)}Z`;
    return [
      errors && svg("path", { class: "band", fill: colour, d: thinned.map(band).join("") }),
      svg("path", { class: "curve", stroke: colour, d: line }),
    ];
  }

  // Within each column of pixels, only the least and the greatest value show.
  extremes(indices, pixels, values) {
    const kept = [];
    for (let next = 0; next < indices.length; ) {
      const column = Math.round(pixels[indices[next]]);
      let least = indices[next], greatest = least;
      for (; Math.round(pixels[indices[next]]) === column; next++) {
        if (values[indices[next]] < values[least]) least = indices[next];
        if (values[indices[next]] > values[greatest]) greatest = indices[next];
      }
      kept.push(...new Set([Math.min(least, greatest), Math.max(least, greatest)]));
    }
    return kept;
  }
}
