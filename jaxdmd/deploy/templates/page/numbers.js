// Ranges of numbers, and how numbers are written.

const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const listOf = (count, entry) => Array.from({ length: count }, (_, index) => entry(index));

// Exact at both ends, as a bound must not be passed by rounding.
function between(low, high, share) {
  return share >= 1 ? high : low + share * (high - low);
}

function valueAtShare({ low, high, log }, share) {
  return log && share < 1 ? Math.min(low * (high / low) ** share, high) : between(low, high, share);
}

function shareOfValue({ low, high, log }, value) {
  return log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
}

// Of the finite values in some arrays. Without any, low is above high.
function extent(...arrays) {
  let low = Infinity, high = -Infinity;
  for (const values of arrays) {
    for (let i = 0; i < values.length; i++) {
      if (values[i] < low && values[i] > -Infinity) low = values[i];
      if (values[i] > high && values[i] < Infinity) high = values[i];
    }
  }
  return { low, high };
}

function union(...ranges) {
  return extent(ranges.flatMap((range) => (range ? [range.low, range.high] : [])));
}

function written(x, digits = 4) {
  if (!Number.isFinite(x)) return "–";
  const rounded = Number(x.toPrecision(clamp(digits, 1, 17))), size = Math.abs(rounded);
  const isPlain = !size || (size >= 1e-3 && size < 1e6);
  return isPlain ? String(rounded) : rounded.toExponential().replace("e+", "e");
}

// The digits of `x` that show a difference of `step`.
function digitsFor(x, step) {
  return Math.floor(Math.log10(Math.abs(x) || step)) - Math.floor(Math.log10(step)) + 1 || 1;
}

function writtenWithin(x, { low, high }) {
  return written(x, high > low ? Math.max(digitsFor(x, (high - low) / 300), 3) : 6);
}

function writtenWithError(value, error) {
  if (!Number.isFinite(value)) return "–";
  const decimals = 1 - Math.floor(Math.log10(error));
  if (decimals >= 0 && decimals <= 5 && Math.abs(value) < 1e6) {
    return `${Number(value.toFixed(decimals)).toFixed(decimals)} ± ${error.toFixed(decimals)}`;
  }
  const digits = error > 0 ? clamp(digitsFor(value, error) + 1, 2, 12) : 7;
  return `${written(value, digits)} ± ${written(error, 2)}`;
}

function percent(share) {
  return share < 1e-5 ? "under 0.001 %" : `${written(100 * share, 2)} %`;
}
