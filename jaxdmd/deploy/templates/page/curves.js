// Single channels and controls along the course. Each `draw` takes the explorer's scene.

// Straight lines over the errors that are not yet known.
function bridged(errors) {
  let before = -1;
  errors.forEach((error, after) => {
    if (error === null) return;
    for (let i = before + 1; before >= 0 && i < after; i++) {
      errors[i] = between(errors[before], error, (i - before) / (after - before));
    }
    before = after;
  });
  return errors;
}

// A trace has a name, a quantity and a site.
function drawTraces(chart, traces, scene) {
  const { course, present, survey, cursor } = scene, known = course.known;
  const places = course.places.filter((_, index) => course.frames[index]);
  const curves = traces.map(({ quantity, site }, index) => ({
    colour: COLOURS[index],
    values: known.map((frame) => quantity.value(frame, site)),
    errors: bridged(known.map((frame) => quantity.error(frame, site))),
  }));
  const usual = traces.map(({ quantity, site }) =>
    survey?.extent(`${quantity.key} at ${site}`, (frame) => [quantity.value(frame, site)]),
  );
  const now = traces.map(({ name, quantity, site }, index) => ({
    name,
    colour: COLOURS[index],
    place: cursor,
    value: present ? quantity.value(present, site) : NaN,
    error: present ? quantity.error(present, site) : NaN,
  }));
  const own = extent(...curves.map((curve) => curve.values), now.map((x) => x.value));
  const doubtful = known.map((frame) => frame.status > 0);
  const range = rounded(union(own, ...usual));
  chart.draw({ ...scene.axis, range, places, curves, doubtful, cursor, markers: now });
  const readings = now.map((x) => reading(x.colour, x.name, writtenWithError(x.value, x.error)));
  chart.caption.replaceChildren(...readings);
}

class SingleCard {
  // Of more channels than this, each card has a menu.
  static MOST = 6;

  constructor(chosen, { redraw, moveTo }) {
    const names = model.singles.map((single) => single.name);
    const choose = (index) => {
      const field = { name: "", channels: [model.singles[index].channel], components: 1 };
      const parts = Quantity.of(field).slice(0, WIDTH);
      this.traces = parts.map((quantity) => ({ name: quantity.name.trim(), quantity, site: 0 }));
    };
    choose(chosen);
    const onChange = (index) => {
      choose(index);
      redraw();
    };
    const hasMenu = names.length > SingleCard.MOST;
    const heading = hasMenu ? menu("channel", names, chosen, onChange) : names[chosen];
    this.chart = new Chart(names.length > 2 || model.fields.length ? 190 : 280, moveTo);
    this.node = card(html("h2", {}, heading), this.chart.node);
    this.node.classList.add("single");
  }

  draw(scene) {
    drawTraces(this.chart, this.traces, scene);
  }
}

class ControlCard {
  constructor(index, { moveTo }) {
    Object.assign(this, { index, control: model.drive.controls[index] });
    this.chart = new Chart(130, moveTo);
    this.node = card(html("h2", {}, this.control.name), this.chart.node);
  }

  draw({ course: { places }, signal, axis, cursor }) {
    const colour = "#5d6878", at = (time) => signal.at(time)[this.index], values = places.map(at);
    const range = rounded(union(this.control, extent(values)));
    this.chart.draw({ ...axis, range, places, curves: [{ colour, values }], cursor });
    this.chart.caption.replaceChildren(reading(colour, "control", written(at(cursor))));
  }
}
