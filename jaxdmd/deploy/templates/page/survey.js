// Frames from all over the model's range, which hold the axes still while a slider moves.

class Survey {
  // One estimate stands for so many frames, as it costs far more.
  static BATCH = 16;

  frames = [];
  extents = new Map();

  // About `room` frames in all, with a pause after each. Each of the `signals` is tried.
  *fill(points, signals, room) {
    const count = Math.max(Math.floor(room / points.length / signals.length), 3);
    for (const params of points) {
      if (model.steady) yield this.add([steadyFrame(params)]);
      else for (const signal of signals) yield* this.follow(courseInTime(params, signal), count);
    }
  }

  *follow(course, count) {
    const last = course.places.length - 1;
    const indices = [...new Set(listOf(count, (i) => Math.round((i * last) / (count - 1))))];
    for (let first = 0; first < indices.length; first += Survey.BATCH) {
      const batch = indices.slice(first, first + Survey.BATCH);
      for (const index of batch) yield course.frame(index, index === batch.at(-1));
      this.add(batch.map((index) => course.frames[index]));
    }
    this.times = union(this.times, extent(course.places));
  }

  // One wild answer would flatten all the others.
  add(batch) {
    if (batch.at(-1).relative <= 1) this.frames.push(...batch);
  }

  // Of the arrays that `read` takes from each frame. `key` stands for `read`.
  extent(key, read) {
    if (!this.extents.has(key)) {
      this.extents.set(key, union(...this.frames.map((frame) => extent(read(frame)))));
    }
    return this.extents.get(key);
  }
}
