// A field at the present frame, and some of its sites along the course.

// What a profile and a pair of maps share: where the positions and the sites are.
class Places {
  constructor(shape) {
    this.shape = shape;
    // The positions whose mean stands for each site. The far side of a layer has none.
    this.corners = new Map();
    shape.sites.forEach((site, at) => {
      const own = shape.onTriangles ? shape.triangles.slice(3 * at, 3 * at + 3) : [at];
      this.corners.set(site, [...new Set([...(this.corners.get(site) ?? []), ...own])]);
    });
    this.atRest = shape.positions.map((along) => extent(along));
  }

  of(site, positions) {
    const own = this.corners.get(site);
    return positions.map((along) => own.reduce((sum, at) => sum + along[at], 0) / own.length);
  }

  name(site) {
    const { names, positions } = this.shape;
    const texts = this.of(site, positions).map((x, axis) => writtenWithin(x, this.atRest[axis]));
    return names?.[site] ?? `at (${texts.join(", ")})`;
  }

  range(axis, positions, survey) {
    if (!this.shape.motion) return this.atRest[axis];
    const usual = survey?.extent(`axis ${axis}`, (frame) => positionsOf(this.shape, frame)[axis]);
    return rounded(union(usual, extent(positions[axis])));
  }
}

class Profile {
  constructor(places, onPick) {
    this.places = places;
    this.chart = new Chart(250, (x, isNew) => {
      const distances = this.along.map((at) => Math.abs(at - x));
      onPick(places.shape.sites[distances.indexOf(extent(distances).low)], isNew);
    });
    this.node = this.chart.node;
  }

  draw({ quantity, values, errors, range, probes }, { present, survey, when }) {
    const { sites, axes } = this.places.shape, positions = positionsOf(this.places.shape, present);
    const [own, bands] = [values, errors].map((all) => sites.map((site) => all[site]));
    const markers = probes.map((site, index) => {
      const [place] = this.places.of(site, positions);
      return { colour: COLOURS[index], place, value: values[site] };
    });
    this.along = positions[0];
    this.chart.draw({
      across: this.places.range(0, positions, survey),
      name: axes[0],
      range: rounded(range),
      places: this.along,
      curves: [{ colour: "#39465a", values: own, errors: bands }],
      markers,
    });
    this.chart.caption.textContent = `${quantity.name}${when}, with its error estimate (2σ)`;
  }
}

class Maps {
  constructor(places, onPick, redraw) {
    this.places = places;
    this.maps = [new FieldMap(onPick), new FieldMap(onPick)];
    this.node = html("div", {}, html("div", { class: "panels" }, this.maps.map((map) => map.node)));
    if (places.shape.kind !== "volume") return;
    const middle = (axis) => valueAtShare(places.atRest[axis], 0.5);
    this.normal = 2;
    this.cut = new Slider("position of the slice", places.atRest[2], middle(2), redraw);
    const names = places.shape.axes.map((name) => `Slice across ${name}`);
    const normals = menu("direction of the slice", names, 2, (axis) => {
      this.normal = axis;
      this.cut.setRange(places.atRest[axis]);
      this.cut.set(middle(axis));
      redraw();
    });
    this.node.append(normals, this.cut.node);
  }

  draw({ quantity, values, errors, range, probes }, { present, survey, when }) {
    const { shape, atRest } = this.places, all = positionsOf(shape, present);
    const axes = listOf(shape.axes.length, (axis) => axis).filter((axis) => axis !== this.normal);
    const ranges = axes.map((axis) => this.places.range(axis, all, survey));
    const share = (at) => shareOfValue(atRest[this.normal], at);
    const depths = this.cut && all[this.normal].map((at) => share(at) - share(this.cut.value));
    const positions = axes.map((axis) => all[axis]), names = axes.map((axis) => shape.axes[axis]);
    const view = { shape, ranges, positions, names, depths };
    const errorsIn = (frame) => (frame.sigma ? quantity.errors(frame) : []);
    const usual = survey?.extent(`${quantity.key} errors`, errorsIn);
    const [own, ownErrors] = [extent(values), extent(errors)];
    this.maps[0].draw(view, values, valueColours(range));
    this.maps[1].draw(view, errors, errorColours(union(usual, ownErrors)));
    const span = `${writtenWithin(own.low, own)} to ${writtenWithin(own.high, own)}`;
    const has = (text) => (own.low <= own.high ? `: ${text}` : "");
    this.maps[0].caption.textContent = `Prediction${when}${has(span)}`;
    const largest = `up to ${written(ownErrors.high, 2)}`;
    this.maps[1].caption.textContent = `Error estimate (2σ)${has(largest)}`;
    const isInSlice = (site) => !depths || Math.abs(depths[site]) <= shape.radii[site];
    const markers = probes
      .map((site, index) => ({ site, colour: COLOURS[index], at: this.places.of(site, positions) }))
      .filter(({ site, at }) => isInSlice(site) && Number.isFinite(at[0] + at[1]));
    this.maps[0].mark(markers);
  }
}

class FieldCard {
  // Of more fields than this, one card shows any.
  static MOST = 3;

  constructor(fields, actions, survey) {
    const choices = fields.flatMap(Quantity.of), names = choices.map((choice) => choice.name);
    const onChange = (index) => {
      this.choose(choices[index], survey);
      actions.redraw();
    };
    const heading = choices.length > 1 ? menu("quantity", names, 0, onChange) : names[0];
    const hint = html("span", { class: "note" }, "Click the field to follow a point.");
    [this.actions, this.body, this.chart] = [actions, html("div"), new Chart(200, actions.moveTo)];
    this.node = card([html("h2", {}, heading), hint], this.body, this.chart.node);
    this.node.classList.add("field");
    this.choose(choices[0], survey);
  }

  choose(quantity, survey) {
    const shape = model.shapes[quantity.field.shape];
    [this.quantity, this.drawn] = [quantity, []];
    if (shape === this.places?.shape) return;
    const View = shape.kind === "line" ? Profile : Maps;
    this.places = new Places(shape);
    this.view = new View(this.places, this.pick.bind(this), () => this.refresh());
    this.body.replaceChildren(this.view.node);
    this.probes = this.livelySites(survey.frames);
    this.moved = this.probes.length - 1;
  }

  // The site that varies most, and two that vary less.
  livelySites(frames) {
    const stride = Math.ceil(this.places.corners.size / 2000);
    const sites = [...this.places.corners.keys()].filter((_, index) => index % stride === 0);
    const spans = sites
      .map((site) => ({ site, ...extent(frames.map((frame) => this.quantity.value(frame, site))) }))
      .filter(({ low, high }) => low <= high)
      .sort((a, b) => b.high - b.low - (a.high - a.low));
    const ranked = spans.length ? spans.map((span) => span.site) : sites;
    return [...new Set([0, 0.25, 0.7].map((rank) => ranked[Math.floor(rank * ranked.length)]))];
  }

  // Each click takes the next probe, and a drag moves it on.
  pick(site, isNew) {
    if (isNew) this.moved = (this.moved + 1) % this.probes.length;
    this.probes[this.moved] = site;
    this.refresh();
  }

  refresh() {
    this.drawn = [];
    this.actions.redraw();
  }

  draw(scene) {
    const { quantity, probes } = this, { present, survey } = scene;
    // The field stays as it is while the rest of the course comes in.
    const causes = [present, survey, this.node.clientWidth];
    if (causes.some((cause, index) => cause !== this.drawn[index])) {
      const [values, errors] = [quantity.values(present), quantity.errors(present)];
      const usual = survey?.extent(quantity.key, (frame) => quantity.values(frame));
      const range = union(usual, extent(values));
      this.view.draw({ quantity, values, errors, range, probes }, scene);
      this.drawn = causes;
    }
    const traces = probes.map((site) => ({ name: this.places.name(site), quantity, site }));
    drawTraces(this.chart, traces, scene);
  }
}
