// Calls the model's functions, which share one array of memory.

const machine = new (class {
  memory = new Float64Array(model.memory);

  port(name) {
    const { first, size } = model.ports[name];
    return this.memory.subarray(first, first + size);
  }

  call(name, inputs = {}) {
    for (const [port, values] of Object.entries(inputs)) this.port(port).set(values);
    functions[name](this.memory);
  }

  // NaN for parameters out of range.
  timeRange(params) {
    this.call("range", { params });
    return [...this.port("range")];
  }

  start(params, time, controls = []) {
    this.call("start", { params, time: [time], controls });
  }

  step(dt, controls) {
    this.call("step", { dt: [dt], controls });
  }

  // What the model says of the present time.
  frame(withEstimate) {
    this.call("observe");
    const frame = { values: this.port("values").slice() };
    if (withEstimate) {
      this.call("estimate");
      frame.sigma = this.port("sigma").slice();
      frame.relative = this.port("relative")[0];
    }
    return { ...frame, status: this.port("status")[0] };
  }
})();
