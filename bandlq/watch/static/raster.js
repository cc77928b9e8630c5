// Find once which nodes colour each pixel. A frame then costs the same for any plant.

import { UNKNOWN } from "./colours.js";

// Pixel coordinates and a depth for each point. `turn` is null for a flat shape.
export function camera(points, width, height, turn) {
  let reach = [1e-3, 1e-3],
    radius = 1e-3;
  for (let i = 0; i < points.length; i += 3) {
    reach = reach.map((most, axis) => Math.max(most, Math.abs(points[i + axis])));
    radius = Math.max(radius, Math.hypot(points[i], points[i + 1], points[i + 2]));
  }
  if (turn) reach = [radius, radius];
  const zoom = 0.46 * Math.min(width / reach[0], height / reach[1]);
  const [yaw, tilt] = turn ?? [0, Math.PI / 2];
  const [cy, sy, ct, st] = [Math.cos(yaw), Math.sin(yaw), Math.cos(tilt), Math.sin(tilt)];
  const project = (places) => {
    const seen = new Float32Array(places.length);
    for (let i = 0; i < places.length; i += 3) {
      const across = cy * places[i] - sy * places[i + 1],
        back = sy * places[i] + cy * places[i + 1];
      seen[i] = width / 2 + zoom * across;
      seen[i + 1] = height / 2 - zoom * (st * back + ct * places[i + 2]);
      seen[i + 2] = zoom * (st * places[i + 2] - ct * back);
    }
    return seen;
  };
  return { zoom, project };
}

export class Raster {
  constructor(width, height) {
    Object.assign(this, { width, height, image: new ImageData(width, height) });
    this.depth = new Float32Array(width * height).fill(-Infinity);
    this.nodes = new Uint16Array(3 * width * height);
    this.weights = new Float32Array(3 * width * height);
    this.light = new Uint16Array(width * height); // in 256ths, and 0 where there is nothing
  }

  triangle(seen, a, b, c) {
    const [[ax, ay, az], [bx, by, bz], [cx, cy, cz]] = [a, b, c].map((n) =>
      seen.subarray(3 * n, 3 * n + 3),
    );
    const area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay);
    if (!area) return;
    const normal = [
      (by - ay) * (cz - az) - (bz - az) * (cy - ay),
      (bz - az) * (cx - ax) - (bx - ax) * (cz - az),
    ];
    const light = 0.6 + (0.4 * Math.abs(area)) / Math.hypot(...normal, area);
    const box = [
      Math.min(ax, bx, cx),
      Math.max(ax, bx, cx),
      Math.min(ay, by, cy),
      Math.max(ay, by, cy),
    ];
    this.#cover(box, (pixel, x, y) => {
      const wb = ((x - ax) * (cy - ay) - (cx - ax) * (y - ay)) / area;
      const wc = ((bx - ax) * (y - ay) - (x - ax) * (by - ay)) / area,
        wa = 1 - wb - wc;
      if (Math.min(wa, wb, wc) > -1e-4) {
        this.#put(pixel, wa * az + wb * bz + wc * cz, light, a, b, c, wb, wc);
      }
    });
  }

  // `relief` is how much darker its rim is.
  ball(seen, node, radius, relief) {
    const [cx, cy, cz] = seen.subarray(3 * node, 3 * node + 3);
    this.#cover([cx - radius, cx + radius, cy - radius, cy + radius], (pixel, x, y) => {
      const rise = Math.sqrt(radius * radius - (x - cx) ** 2 - (y - cy) ** 2);
      if (rise >= 0)
        this.#put(pixel, cz + rise, 1 - relief * (1 - rise / radius), node, node, node, 0, 0);
    });
  }

  depthAt(x, y) {
    return this.depth[Math.round(y) * this.width + Math.round(x)];
  }

  paint(field, { low, high, colours }) {
    const { nodes, weights, light, image } = this;
    const pixels = new Int32Array(image.data.buffer);
    const table = new Int32Array(Uint8Array.of(...colours, ...UNKNOWN, 255).buffer);
    const levels = field.map(
      (value) => Math.min(Math.max((value - low) / (high - low), 0), 1) * 255,
    );
    for (let pixel = 0, i = 0; pixel < light.length; pixel++, i += 3) {
      const shade = light[pixel];
      if (!shade) continue;
      const level =
        weights[i] * levels[nodes[i]] +
        weights[i + 1] * levels[nodes[i + 1]] +
        weights[i + 2] * levels[nodes[i + 2]];
      const colour = table[level > -1 ? (level + 0.5) | 0 : 256];
      // Red and blue lie far enough apart in the word to be dimmed by one product.
      const redAndBlue = (Math.imul(colour & 0xff00ff, shade) >>> 8) & 0xff00ff;
      pixels[pixel] = 0xff000000 | redAndBlue | ((((colour & 0xff00) * shade) >>> 8) & 0xff00);
    }
    return image;
  }

  #cover([left, right, top, bottom], visit) {
    const { width, height } = this;
    for (let y = Math.max(Math.ceil(top), 0); y <= Math.min(bottom, height - 1); y++) {
      for (let x = Math.max(Math.ceil(left), 0); x <= Math.min(right, width - 1); x++) {
        visit(y * width + x, x, y);
      }
    }
  }

  #put(pixel, depth, light, a, b, c, wb, wc) {
    if (depth <= this.depth[pixel]) return;
    const { nodes, weights } = this,
      i = 3 * pixel;
    this.depth[pixel] = depth;
    this.light[pixel] = Math.round(256 * light);
    nodes[i] = a;
    nodes[i + 1] = b;
    nodes[i + 2] = c;
    weights[i] = 1 - wb - wc;
    weights[i + 1] = wb;
    weights[i + 2] = wc;
  }
}
