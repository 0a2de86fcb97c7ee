// A course is what the curves show: frames over time, or over a parameter of a steady model.

class Course {
  // `goTo` puts the machine at the place with a given index.
  constructor(places, goTo) {
    Object.assign(this, { places, goTo, frames: places.map(() => null), isWhole: false });
  }

  frame(index, withEstimate) {
    if (!this.frames[index] || (withEstimate && !this.frames[index].sigma)) {
      this.goTo(index);
      this.frames[index] = machine.frame(withEstimate);
    }
    return this.frames[index];
  }

  get known() {
    return this.frames.filter((frame) => frame);
  }

  // With a pause after each frame. An estimate may cost fifty times its values, so those come
  // first, and both go from coarse to fine.
  *fill() {
    const last = this.places.length - 1;
    const passes = [[16, false], [4, false], [32, true], [1, false], [8, true], [1, true]];
    for (const [stride, withEstimate] of passes) {
      for (let index = 0; index < last; index += stride) yield this.frame(index, withEstimate);
      yield this.frame(last, withEstimate);
    }
    this.isWhole = true;
  }
}

function steadyFrame(params) {
  machine.start(params, 0);
  return machine.frame(true);
}

function courseOverParam(params, chosen) {
  const count = model.samples;
  const places = listOf(count, (index) => valueAtShare(model.params[chosen], index / (count - 1)));
  const at = (place) => params.map((value, index) => (index === chosen ? place : value));
  return new Course(places, (index) => machine.start(at(places[index]), 0));
}

// `signal` gives the controls: it has `at(time)`, and may have a `span` of its own.
function courseInTime(params, signal) {
  const [first, last] = signal?.span ?? machine.timeRange(params);
  // At a time of NaN the status would blame the time, and not the parameter.
  if (Number.isNaN(first)) return new Course([NaN], () => machine.start(params, 0));
  if (model.drive) return drivenCourse(params, first, last, signal);
  const places = listOf(model.samples, (i) => between(first, last, i / (model.samples - 1)));
  return new Course(places, (index) => machine.start(params, places[index]));
}

// It takes the model's own steps, as `predict` does, and goes on from the nearest saved state.
function drivenCourse(params, first, last, signal) {
  const dt = model.drive.step, steps = Math.max(Math.floor((last - first) / dt + 1e-6), 1);
  const stride = Math.ceil(steps / (model.mostSamples - 1));
  const marks = listOf(Math.ceil(steps / stride) + 1, (index) => Math.min(index * stride, steps));
  const controls = (step) => signal?.at(first + step * dt) ?? [];
  machine.start(params, first, controls(0));
  const states = [machine.port("state").slice()];
  return new Course(marks.map((mark) => first + mark * dt), (index) => {
    machine.port("state").set(states[Math.min(index, states.length - 1)]);
    for (let next = states.length; next <= index; next++) {
      for (let step = marks[next - 1]; step < marks[next]; step++) {
        machine.step(dt, controls(step + 1));
      }
      states.push(machine.port("state").slice());
    }
  });
}
