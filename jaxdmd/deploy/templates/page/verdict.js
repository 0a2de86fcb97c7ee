// Whether the answer can be trusted, in words.

// `frames` are those of the run, or the one frame of a steady model.
function verdictOn(frames, isWhole) {
  const { GUESS, UNTRUSTED } = model.statuses, has = (x) => frames.some((y) => y.status === x);
  const fault = frames.find((frame) => frame.status < 0);
  if (fault) return ["refused", "No answer.", model.meanings[fault.status]];
  if (has(GUESS)) return ["untrusted", "Do not trust this.", model.meanings[GUESS]];
  const estimated = frames.filter((frame) => frame.sigma);
  if (!estimated.length) return ["", "Checking…", ""];
  const squares = estimated.reduce((sum, frame) => sum + frame.relative ** 2, 0);
  const relative = Math.sqrt(squares / estimated.length), limit = percent(model.untrusted);
  if (!Number.isFinite(relative)) {
    return ["untrusted", "Do not trust this.", "The error estimate is not finite."];
  }
  const size = `The error estimate is ${percent(relative)} of the variation in the runs`;
  if (relative > model.untrusted) {
    return ["untrusted", "Do not trust this.", `${size}, which is above ${limit}.`];
  }
  if (has(UNTRUSTED)) {
    return ["doubtful", "Take care.", `${size}, but above ${limit} at the shaded times.`];
  }
  return ["trusted", isWhole ? "No warning." : "No warning so far.", `${size}.`];
}

function showVerdict(node, [kind, headline, reason]) {
  // A screen reader would repeat the same words at each redraw.
  if (node.textContent === `${headline} ${reason}`) return;
  node.className = kind;
  node.replaceChildren(html("b", {}, headline), ` ${reason}`);
}
