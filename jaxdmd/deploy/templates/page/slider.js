// A slider with a number box. The box takes any number, also one that the slider cannot reach.

class Slider {
  static NOTCHES = 1000;

  // `range` has low, high, and perhaps log and the `runs` to mark.
  constructor(name, range, value, onChange) {
    this.box = html("input", { type: "number", step: "any", "aria-label": name });
    this.thumb = html("input", { type: "range", max: Slider.NOTCHES, "aria-label": name });
    [this.marks, this.ends] = [svg("svg"), html("div", { class: "ends" })];
    const track = html("div", { class: "track" }, this.thumb, this.marks, this.ends);
    this.node = html("div", { class: "slider" }, html("span", {}, name), this.box, track);
    this.setRange(range);
    this.set(value);
    this.thumb.oninput = () => {
      const { low, high } = this.range, share = this.thumb.valueAsNumber / Slider.NOTCHES;
      const exact = valueAtShare(this.range, share);
      const rounded = clamp(Number(writtenWithin(exact, this.range)), low, high);
      this.set(share % 1 ? rounded : exact, this.thumb);
      onChange(this.value);
    };
    this.box.oninput = () => {
      this.set(this.box.valueAsNumber, this.box);
      onChange(this.value);
    };
  }

  setRange(range) {
    this.range = range;
    this.thumb.disabled = !(range.high > range.low);
    const runs = this.thumb.disabled ? [] : (range.runs ?? []);
    const places = new Set(runs.map((run) => `${(100 * shareOfValue(range, run)).toFixed(1)}%`));
    this.marks.replaceChildren(...[...places].map((x) => svg("line", { x1: x, x2: x, y2: 5 })));
    const [low, high] = [range.low, range.high].map((end) => writtenWithin(end, range));
    const texts = [low, range.log ? "logarithmic" : "", high];
    this.ends.replaceChildren(...texts.map((text) => html("span", {}, text)));
  }

  // `source` is the input that the reader is using, which is left as it is.
  set(value, source) {
    const { low, high } = this.range;
    this.value = value;
    if (source !== this.box) this.box.value = Number.isFinite(value) ? written(value, 7) : "";
    if (source !== this.thumb && Number.isFinite(value)) {
      this.thumb.value = Slider.NOTCHES * shareOfValue(this.range, clamp(value, low, high));
    }
    this.box.classList.toggle("outside", !(value >= low && value <= high));
  }
}
