// Paints triangles and dots. A canvas cannot shade a triangle from its corners by itself.

class Raster {
  constructor(width, height, palette) {
    Object.assign(this, { width, height, colours: palette.pixels });
    this.image = new ImageData(width, height);
    this.pixels = new Uint32Array(this.image.data.buffer);
    // The site that each pixel shows, or -1.
    this.sites = new Int32Array(width * height).fill(-1);
  }

  // `share` is the value's place on the colour bar. A missing value leaves the pixel clear.
  set(at, site, share) {
    this.sites[at] = site;
    const level = Math.round(clamp(share, 0, 1) * (Palette.LEVELS - 1));
    this.pixels[at] = Number.isNaN(level) ? 0 : this.colours[level];
  }

  triangles({ triangles, sites, onTriangles }, x, y, shares) {
    // Keeps pixels on a shared side from falling between two triangles.
    const slack = -1e-9;
    for (let first = 0; first < triangles.length; first += 3) {
      const a = triangles[first], b = triangles[first + 1], c = triangles[first + 2];
      const bx = x[b] - x[a], by = y[b] - y[a], cx = x[c] - x[a], cy = y[c] - y[a];
      const area = bx * cy - cx * by, cell = first / 3;
      if (!area) continue;
      const siteA = sites[onTriangles ? cell : a], siteB = sites[onTriangles ? cell : b];
      const siteC = sites[onTriangles ? cell : c];
      const left = Math.max(Math.ceil(Math.min(x[a], x[b], x[c])), 0);
      const right = Math.min(Math.max(x[a], x[b], x[c]), this.width - 1);
      const top = Math.max(Math.ceil(Math.min(y[a], y[b], y[c])), 0);
      const bottom = Math.min(Math.max(y[a], y[b], y[c]), this.height - 1);
      for (let row = top; row <= bottom; row++) {
        for (let column = left; column <= right; column++) {
          const dx = column - x[a], dy = row - y[a];
          const ofB = (dx * cy - cx * dy) / area, ofC = (bx * dy - dx * by) / area;
          const ofA = 1 - ofB - ofC;
          if (ofA < slack || ofB < slack || ofC < slack) continue;
          const nearest = ofA >= ofB && ofA >= ofC ? siteA : ofB >= ofC ? siteB : siteC;
          const share = ofA * shares[siteA] + ofB * shares[siteB] + ofC * shares[siteC];
          this.set(row * this.width + column, nearest, share);
        }
      }
    }
  }

  // Each pixel shows the nearest site within its radius. `depths` are the distances from a slice.
  dots(radii, x, y, depths, shares) {
    const { width, height } = this, nearest = new Float64Array(width * height).fill(Infinity);
    const least = 3 / Math.min(width, height);
    for (let site = 0; site < radii.length; site++) {
      const radius = Math.max(radii[site], least), depth = depths ? depths[site] ** 2 : 0;
      if (!(depth <= radius ** 2)) continue;
      const reach = Math.sqrt(radius ** 2 - depth);
      const left = Math.max(Math.ceil(x[site] - reach * width), 0);
      const right = Math.min(x[site] + reach * width, width - 1);
      const bottom = Math.min(y[site] + reach * height, height - 1);
      for (let row = Math.max(Math.ceil(y[site] - reach * height), 0); row <= bottom; row++) {
        const aside = depth + ((row - y[site]) / height) ** 2;
        for (let column = left; column <= right; column++) {
          const distance = aside + ((column - x[site]) / width) ** 2, at = row * width + column;
          if (distance > radius ** 2 || distance >= nearest[at]) continue;
          // Rounding would speckle a slice that lies halfway between two layers.
          nearest[at] = distance - 1e-9;
          this.set(at, site, shares[site]);
        }
      }
    }
  }
}
