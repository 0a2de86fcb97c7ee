// Joins the inputs to the model, and the model to the plots.

class Explorer {
  // In milliseconds: how long the model may compute before the page is drawn and listens again.
  static SLICE = 25;

  constructor() {
    // The present time as a share of the run, whose length may go with the parameters.
    this.share = model.fields.length ? 0.5 : 1;
    this.chosenParam = Math.max(model.params.findIndex((param) => param.high > param.low), 0);
    this.addInputs();
    this.beginSurvey();
    this.addOutputs();
    this.addReport();
    this.update();
    addEventListener("resize", () => {
      this.validation?.draw();
      this.draw();
    });
  }

  addInputs() {
    this.sliders = model.params.map((x) => new Slider(x.name, x, x.value, () => this.update()));
    const sliders = html("div", { id: "params" }, this.sliders.map((slider) => slider.node));
    const marks = note("The marks under a slider are the training runs.");
    const cards = [this.sliders.length && card(html("h2", {}, "Parameters"), sliders, marks)];
    this.controls = model.drive?.controls.length ? new Controls(() => this.update()) : null;
    this.holdsAxes = html("input", { type: "checkbox", checked: "" });
    this.holdsAxes.onchange = () => this.draw();
    const view = card(
      html("h2", {}, "View"),
      model.steady ? this.paramMenu() : this.timeSlider(),
      html("label", { class: "switch" }, this.holdsAxes, " Hold the axes still"),
      note("Bands and ± span twice the error estimate. Where a curve is shaded, do not trust it."),
      model.drive && note("The run starts as the training runs did."),
      model.missing && note(`${model.missing} channel(s) had no values, and are not drawn.`),
    );
    filledElement(document.getElementById("inputs"), {}, [cards, this.controls?.node, view]);
  }

  paramMenu() {
    const names = model.params.map((param) => param.name);
    const choice = menu("parameter of the curves", names, this.chosenParam, (index) => {
      this.chosenParam = index;
      this.update();
    });
    return html("label", { class: "switch" }, "Curves over ", choice);
  }

  timeSlider() {
    this.time = new Slider("time", { low: 0, high: 1 }, 0, (time) => this.moveTo(time));
    this.time.node.id = "time";
    // The box keeps what is typed until it is left, and then shows the time that is drawn.
    this.time.box.onblur = () => this.draw();
    return this.time.node;
  }

  // A glance serves until there has been time for the whole survey.
  beginSurvey() {
    const { points, frames } = model.survey, signals = this.controls?.surveyed ?? [null];
    this.survey = new Survey();
    Array.from(this.survey.fill(points.slice(0, model.steady ? 9 : 1), signals, 9));
    this.surveying = this.wholeSurvey(points, signals, frames);
  }

  *wholeSurvey(points, signals, frames) {
    const survey = new Survey();
    yield* survey.fill(points, signals, frames);
    this.survey = survey;
  }

  addOutputs() {
    const actions = { redraw: () => this.draw(), moveTo: (place) => this.moveTo(place) };
    const areMany = model.fields.length > FieldCard.MOST;
    const groups = areMany ? [model.fields] : model.fields.map((x) => [x]);
    const fields = groups.map((own) => new FieldCard(own, actions, this.survey));
    const shown = Math.min(model.singles.length, SingleCard.MOST);
    const singles = listOf(shown, (index) => new SingleCard(index, actions));
    const controls = listOf(model.ports.controls.size, (index) => new ControlCard(index, actions));
    const side = (own) => own.length && html("div", { class: "panels" }, own.map((x) => x.node));
    this.cards = [...fields, ...singles, ...controls];
    this.verdict = html("p", { id: "verdict", role: "status" });
    const nodes = [this.verdict, fields.map((x) => x.node), side(singles), side(controls)];
    this.outputs = filledElement(document.getElementById("outputs"), {}, nodes);
  }

  addReport() {
    document.getElementById("summary").textContent = model.printout.split(/, fields |\n/)[0];
    document.getElementById("printout").textContent = model.printout;
    if (!model.validation) return;
    this.validation = new ValidationCard(model.validation);
    document.getElementById("report").prepend(this.validation.node);
    this.validation.draw();
  }

  // To a time, or for a steady model to a value of the chosen parameter.
  moveTo(place) {
    if (model.steady) {
      const slider = this.sliders[this.chosenParam], { low, high } = slider.range;
      slider.set(clamp(Number(writtenWithin(place, slider.range)), low, high));
      return this.update();
    }
    const share = shareOfValue(extent(this.course.places), place);
    if (Number.isFinite(share)) this.share = clamp(share, 0, 1);
    this.draw();
  }

  update() {
    const params = this.sliders.map((slider) => slider.value);
    this.signal = this.controls?.signal;
    this.steadyFrame = model.steady && steadyFrame(params);
    this.course = model.steady
      ? courseOverParam(params, this.chosenParam)
      : courseInTime(params, this.signal);
    clearTimeout(this.timer);
    this.outputs.setAttribute("aria-busy", true);
    this.advance(this.course.fill());
  }

  advance(work) {
    const end = performance.now() + Explorer.SLICE;
    let isDone = false;
    while (!isDone && performance.now() < end) isDone = work.next().done;
    if (isDone || work !== this.surveying) this.draw();
    if (isDone && work === this.surveying) this.surveying = null;
    const next = isDone ? this.surveying : work;
    if (next) this.timer = setTimeout(() => this.advance(next));
    else this.outputs.setAttribute("aria-busy", false);
  }

  draw() {
    const scene = model.steady ? this.steadyScene() : this.sceneInTime();
    Object.assign(scene, { course: this.course, signal: this.signal });
    scene.survey = this.holdsAxes.checked ? this.survey : null;
    for (const card of this.cards) card.draw(scene);
    const { known, isWhole } = this.course, problem = this.controls?.problem;
    const verdict = model.steady ? verdictOn([scene.present], true) : verdictOn(known, isWhole);
    showVerdict(this.verdict, problem ? ["refused", "No answer.", problem] : verdict);
  }

  steadyScene() {
    const param = model.params[this.chosenParam], cursor = this.sliders[this.chosenParam].value;
    const axis = { across: param, name: param.name };
    return { present: this.steadyFrame, cursor, when: "", axis };
  }

  sceneInTime() {
    const { course } = this, index = Math.round(this.share * (course.places.length - 1));
    const cursor = course.places[index], times = extent(course.places);
    if (Number.isFinite(cursor)) {
      this.time.setRange(times);
      this.time.set(cursor, document.activeElement);
    }
    const isHeld = this.holdsAxes.checked && !this.signal?.span;
    return {
      // A driven run may take long to get there, and only a field is worth that wait.
      present: model.fields.length || course.frames[index] ? course.frame(index, true) : null,
      cursor,
      when: Number.isFinite(cursor) ? ` at time ${writtenWithin(cursor, times)}` : "",
      axis: { across: union(times, isHeld && this.survey.times), name: "time" },
    };
  }
}
