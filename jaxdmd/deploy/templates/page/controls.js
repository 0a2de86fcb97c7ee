// The controls of a driven model: a step in each, or a table.

class Step {
  // It begins within the range of the runs, and rises no faster than their controls did.
  constructor(control, [first, last], onChange) {
    const { name, low, high, fastest } = control, dt = model.drive.step;
    const tidy = (x) => clamp(Number(writtenWithin(x, control)), low, high);
    const before = low <= 0 && high >= 0 ? 0 : tidy((low + high) / 2);
    const after = tidy((before + (high - before >= before - low ? high : low)) / 2);
    const steps = Math.round((last - first) / dt), longest = dt * Math.ceil(steps / 2);
    const rise = clamp(dt * Math.ceil(Math.abs(after - before) / fastest || 1), dt, longest);
    const at = first + dt * Math.ceil(steps / 10);
    this.control = control;
    this.sliders = [
      new Slider("from", control, before, onChange),
      new Slider("to", control, after, onChange),
      new Slider("at time", { low: first, high: last }, at, onChange),
      new Slider("rise time", { low: 0, high: longest }, rise, onChange),
    ];
    this.node = html("div", {}, html("h3", {}, name), this.sliders.map((x) => x.node));
  }

  // The control as a function of time. `target` replaces the value that it goes to.
  signal(target) {
    const [before, after, at, rise] = this.sliders.map((slider) => slider.value);
    if (!(rise >= 0) || Number.isNaN(at + before + after)) return () => NaN;
    return (time) => (time <= at ? before : between(before, target ?? after, (time - at) / rise));
  }
}

class Controls {
  constructor(onChange) {
    const { controls } = model.drive, span = machine.timeRange(model.survey.points[0]);
    this.names = controls.map((control) => control.name);
    this.steps = controls.map((control) => new Step(control, span, onChange));
    this.text = html("textarea", { rows: 9, wrap: "off", "aria-label": "table" });
    this.text.spellcheck = false;
    this.message = html("p", { class: "problem", role: "alert" });
    const help = note(
      `A row has the time, and then ${this.names.join(", ")}. Tabs, commas, semicolons or spaces ` +
        "part them, and a header may name them. The controls are linear between rows.",
    );
    const steps = html("div", {}, this.steps.map((step) => step.node));
    const table = html("div", { hidden: "" }, this.text, this.message, help);
    const update = () => {
      this.read();
      onChange();
    };
    const kind = menu("kind of controls", ["Steps", "Table"], 0, (chosen) => {
      this.usesTable = steps.hidden = chosen === 1;
      table.hidden = !this.usesTable;
      this.text.value ||= this.example(span);
      update();
    });
    this.text.oninput = update;
    this.node = card([html("h2", {}, "Controls"), kind], steps, table);
    this.node.id = "controls";
  }

  example([first, last]) {
    const { at } = this.stepSignal(() => null);
    const row = (time) => [time, ...at(time)].map((x) => written(x, 8));
    const rows = listOf(6, (index) => row(between(first, last, index / 5)));
    return [["time", ...this.names], ...rows].map((cells) => cells.join("\t")).join("\n");
  }

  read() {
    this.table = this.problem = null;
    try {
      if (this.usesTable) this.table = tableSignal(this.text.value, this.names);
    } catch (error) {
      if (!(error instanceof TableError)) throw error;
      this.problem = error.message;
    }
    this.message.textContent = this.problem;
  }

  stepSignal(target) {
    const each = this.steps.map((step) => step.signal(target(step.control)));
    return { at: (time) => each.map((signal) => signal(time)) };
  }

  // A bad table gives NaN, to which the model gives no answer.
  get signal() {
    if (this.problem) return { at: () => this.names.map(() => NaN) };
    return this.table ?? this.stepSignal(() => null);
  }

  // Steps to both ends of the range show how far the answers can go.
  get surveyed() {
    return [this.stepSignal((x) => x.low), this.stepSignal((x) => x.high)];
  }
}
