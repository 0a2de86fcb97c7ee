// A quantity is one real number at each site of a field: a component, a part or the magnitude.

// Bands and readings span this many standard deviations to each side.
const DEVIATIONS = 2;
const WIDTH = model.isComplex ? 2 : 1;

class Quantity {
  static count = 0;

  // Without a `component` it is the magnitude. `part` is 1 for an imaginary part.
  constructor(name, field, component, part = 0) {
    Object.assign(this, { name, field, component, part, key: Quantity.count++ });
    this.sites = field.channels.length / field.components;
  }

  static of(field) {
    const { name, components } = field, parts = model.isComplex ? ["Re ", "Im "] : [""];
    const each = listOf(components, (component) => {
      const own = components > 1 ? `${name}[${component}]` : name;
      return parts.map((prefix, part) => new Quantity(prefix + own, field, component, part));
    }).flat();
    if (each.length === 1) return each;
    const magnitude = new Quantity(`|${name}|`, field, null);
    return components > 1 ? [magnitude, ...each] : [...each, magnitude];
  }

  value(frame, site) {
    return this.read(frame.values, site, WIDTH, this.part);
  }

  error(frame, site) {
    return frame.sigma ? DEVIATIONS * this.read(frame.sigma, site, 1, 0) : null;
  }

  values(frame) {
    return this.everywhere(frame.values, WIDTH, this.part, 1);
  }

  errors(frame) {
    return this.everywhere(frame.sigma, 1, 0, DEVIATIONS);
  }

  everywhere(numbers, width, part, factor) {
    const result = new Float64Array(this.sites);
    for (let site = 0; site < result.length; site++) {
      result[site] = factor * this.read(numbers, site, width, part);
    }
    return result;
  }

  read(numbers, site, width, part) {
    const { channels, components } = this.field, first = site * components;
    if (this.component !== null) return numbers[width * channels[first + this.component] + part];
    let sum = 0;
    for (let i = first; i < first + components; i++) {
      for (let j = 0; j < width; j++) sum += numbers[width * channels[i] + j] ** 2;
    }
    return Math.sqrt(sum);
  }
}

// The coordinates of a shape's positions, axis by axis, wherever its nodes have moved.
function positionsOf(shape, frame) {
  if (!shape.motion || !frame || frame.status < 0) return shape.positions;
  const { channels, directions, offsets } = shape.motion;
  return directions.map((direction, axis) =>
    channels.map((channel) =>
      direction.reduce((sum, x, i) => sum + x * frame.values[WIDTH * (channel + i)], offsets[axis]),
    ),
  );
}
