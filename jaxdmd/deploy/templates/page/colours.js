// The colours of a map.

class Palette {
  static LEVELS = 256;

  constructor(...stops) {
    const parts = stops.map((stop) => [1, 3, 5].map((at) => parseInt(stop.slice(at, at + 2), 16)));
    const bytes = listOf(Palette.LEVELS, (level) => {
      const place = (level / (Palette.LEVELS - 1)) * (stops.length - 1);
      const below = Math.min(Math.floor(place), stops.length - 2);
      return [...parts[below].map((x, i) => between(x, parts[below + 1][i], place - below)), 255];
    });
    this.stops = stops;
    this.pixels = new Uint32Array(Uint8ClampedArray.from(bytes.flat()).buffer);
  }
}

// Each grows lighter or darker steadily, so it also reads in grey.
const RISING = new Palette(
  "#141240", "#431a7a", "#7d2482", "#b93572", "#e85a4b", "#f99033", "#fbc950", "#fdf6b8",
);
const SIGNED = new Palette(
  "#173f7d", "#3f83c0", "#a6cbe3", "#f4f2ef", "#f3b192", "#d0573f", "#7d1220",
);
const ERRORS = new Palette("#f2f8f2", "#c2e5d0", "#72c2bd", "#3590b5", "#25569c", "#1a1f5c");

function valueColours(range) {
  const { low, high } = range, size = Math.max(-low, high);
  if (Math.min(-low, high) < size / 4) return { range: rounded(range), palette: RISING };
  return { range: rounded({ low: -size, high: size }), palette: SIGNED };
}

// Errors differ by orders of magnitude from one parameter point to the next.
function errorColours({ high }) {
  if (!(high > 0)) return { range: widened(extent()), palette: ERRORS };
  const top = roundStep(high);
  return { range: { low: top / 100, high: top, log: true }, palette: ERRORS };
}
