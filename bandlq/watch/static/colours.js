// Colour scales, and ranges that hold still from one frame to the next.

import { extent, largest } from "./data.js";

function ramp(...stops) {
  const colours = new Uint8ClampedArray(4 * 256).fill(255);
  for (let i = 0; i < 256; i++) {
    const place = (i / 255) * (stops.length - 1),
      k = Math.min(Math.floor(place), stops.length - 2);
    for (let c = 0; c < 3; c++) {
      colours[4 * i + c] = stops[k][c] + (place - k) * (stops[k + 1][c] - stops[k][c]);
    }
  }
  return colours;
}

// The first rises in lightness throughout, so it can be read without telling hues apart.
const RISING = ramp(
  [24, 18, 66],
  [92, 30, 122],
  [176, 52, 104],
  [234, 112, 52],
  [250, 190, 70],
  [252, 240, 180],
);
const SIGNED = ramp(
  [28, 72, 156],
  [116, 164, 216],
  [236, 234, 228],
  [232, 146, 108],
  [168, 32, 40],
);
export const UNKNOWN = [150, 153, 158];

export function roundUp(size) {
  const decade = 10 ** Math.floor(Math.log10(size));
  return decade * [1, 2, 5, 10].find((step) => step * decade >= size * (1 - 1e-6));
}

// `numbers` are the channels that count. The floors keep noise from filling the scale.
export function scaleFor(layer, arrays, numbers) {
  const floor = layer === "u" ? 0 : 0.01 * largest(extent(numbers, arrays.target));
  const shown = layer === "y" ? [arrays.y, arrays.target] : [arrays[layer]];
  const [low, high] = extent(numbers, ...shown).map((end) => end || 0);
  if (layer === "error" || (layer === "u" && low < 0 && high > 0)) {
    const size = roundUp(Math.max(largest([low, high]), floor) || 1);
    return { low: -size, high: size, colours: SIGNED };
  }
  const spare = Math.max(floor - (high - low), 0) / 2;
  const step = roundUp((Math.max(high - low, floor) || 1) / 20);
  const bottom = step * Math.floor((low - spare) / step);
  const top = Math.max(step * Math.ceil((high + spare) / step), bottom + step);
  return { low: bottom, high: top, colours: RISING };
}
