// Scales, their ticks, and the frame of a plot.

// The least of 1, 2 or 5 times a power of ten that is at least `size`.
function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * ([1, 2, 5].find((factor) => factor * power >= size) ?? 10);
}

// A range that can be drawn, also for a constant or for no values at all.
function widened(range) {
  const { low, high } = range, size = Math.max(Math.abs(low), Math.abs(high));
  if (!(low <= high) || !Number.isFinite(high - low)) return { low: 0, high: 1, isEmpty: true };
  if (high - low > 1e-11 * size) return range;
  return { low: low - (0.01 * size || 1), high: high + (0.01 * size || 1) };
}

// Out to round numbers, so that a range which must grow does so seldom.
function rounded(range) {
  const { low, high, isEmpty } = widened(range), step = roundStep((high - low) / 12);
  const [down, up] = [Math.floor(low / step + 0.02), Math.ceil(high / step - 0.02)];
  return { low: Math.min(step * down, low), high: Math.max(step * up, high), isEmpty };
}

// About `most` of them, or more where a single one would show no scale.
function ticksOf(range, most) {
  if (range.isEmpty) return [];
  let ticks = roundTicks(range, most);
  // A round step is under 2.5 times the one asked for, so room for 5 always gives two.
  while (ticks.length < 2 && most < 5) ticks = roundTicks(range, ++most);
  return ticks;
}

function roundTicks({ low, high, log }, most) {
  if (log) {
    const first = Math.floor(Math.log10(low)), decades = Math.log10(high / low);
    const factors = 3 * decades <= most ? [1, 2, 5] : [1];
    const powers = listOf(Math.ceil(decades) + 2, (index) => 10 ** (first + index));
    return powers
      .filter((_, index) => index % Math.ceil(decades / most) === 0)
      .flatMap((power) => factors.map((factor) => factor * power))
      .filter((value) => value >= low * (1 - 1e-9) && value <= high * (1 + 1e-9))
      .map((value) => ({ value, text: written(value, 1) }));
  }
  const step = roundStep((high - low) / most), first = Math.ceil(low / step - 1e-6);
  return listOf(Math.floor(high / step + 1e-6) - first + 1, (index) => {
    const value = (first + index) * step;
    return { value, text: written(value, digitsFor(value, step) + 1) };
  });
}

// From a range to pixels, and back.
class Scale {
  constructor(range, start, end) {
    Object.assign(this, { range: widened(range), start, end, length: Math.abs(end - start) });
  }

  pixel(value) {
    return this.start + (this.end - this.start) * shareOfValue(this.range, value);
  }

  value(pixel) {
    return valueAtShare(this.range, clamp((pixel - this.start) / (this.end - this.start), 0, 1));
  }
}

function label(text, x, y, anchor, more = {}) {
  return svg("text", { x, y, dy: "0.35em", "text-anchor": anchor, ...more }, text);
}

// In pixels: the widest label of some ticks, taken to have at least `least` characters.
function labelWidth(ticks, least = 1) {
  return 7 * Math.max(least, ...ticks.map((tick) => tick.text.length));
}

// The room that the ticks of a vertical axis need.
function marginFor(range) {
  return 14 + labelWidth(ticksOf(widened(range), 8), 5);
}

function frameOf(x, y, [xName, yName], hasGrid) {
  const parts = [], [left, right, top, bottom] = [x.start, x.end, y.end, y.start];
  const rule = (x1, x2, y1, y2) => hasGrid && svg("line", { class: "grid", x1, x2, y1, y2 });
  const ticks = ticksOf(x.range, Math.max(x.length / 60, 2)), width = labelWidth(ticks);
  let labelled = -Infinity;
  for (const { value, text } of ticks) {
    const at = x.pixel(value);
    parts.push(rule(at, at, top, bottom));
    if (at - labelled < width) continue;
    parts.push(label(text, at, bottom + 11, "middle"));
    labelled = at;
  }
  for (const { value, text } of ticksOf(y.range, clamp(y.length / 28, 2, 8))) {
    const at = y.pixel(value);
    parts.push(rule(left, right, at, at), label(text, left - 6, at, "end"));
  }
  const turned = { transform: `translate(6 ${(top + bottom) / 2}) rotate(-90)` };
  parts.push(label(xName, (left + right) / 2, bottom + 26, "middle"));
  parts.push(yName && label(yName, 0, 0, "middle", turned));
  const outline = { class: "frame", x: left, y: top, width: x.length, height: y.length };
  return svg("g", {}, parts, svg("rect", outline));
}
