// The tracking error over the last minutes, on a logarithmic scale. A gap is a time without data.

import { byId, digits, duration, style, surface, whole } from "./text.js";

const LONGEST_S = 600,
  SPANS_S = [20, 60, 120, 240, LONGEST_S],
  STRIP = 30;
let points = []; // the time, the error, and how many actuators are saturated
let relative;

export function clearTrend() {
  points = [];
}

export function showTrend(added = [], isRelative = relative) {
  relative = isRelative;
  points = points.concat(added);
  const end = points.at(-1)?.[0] ?? 0;
  points = points.filter(([time]) => time >= end - LONGEST_S);
  const [context, width, height] = surface(byId("trend"));
  const errors = points.map(([, error]) => error).filter((error) => error !== null);
  if (!errors.length) return;

  const top = Math.ceil(Math.log10(Math.max(...errors) || 1) - 1e-9);
  const bottom = Math.max(Math.min(Math.floor(Math.log10(Math.min(...errors))), top - 2), top - 5);
  const span = SPANS_S.find((each) => each >= end - points[0][0]) ?? LONGEST_S;
  const left = 54,
    foot = height - 20,
    middle = foot - STRIP - 16;
  const x = (time) => left + (1 + (time - end) / span) * (width - left - 4);
  const y = (power) => 8 + ((top - Math.max(power, bottom)) / (top - bottom)) * (middle - 8);

  const most = Math.max(...points.map(([, , saturated]) => saturated ?? 0), 1);
  context.fillStyle = style("--warning");
  points.forEach(([time, , saturated], i) => {
    const from = Math.round(x(time)),
      to = Math.round(x(points[i + 1]?.[0] ?? time));
    if (saturated)
      context.fillRect(from, foot, Math.max(to - from, 1), -Math.ceil((STRIP * saturated) / most));
  });
  Object.assign(context, { textAlign: "right", textBaseline: "middle" });
  const [line, faint] = [style("--line"), style("--faint")];
  const rule = (level, label) => {
    context.fillStyle = line;
    context.fillRect(left, Math.round(level), width - left, 1);
    context.fillStyle = faint;
    context.fillText(label, left - 6, level);
  };
  for (let power = bottom; power <= top; power++) {
    rule(y(power), relative ? `${digits(100 * 10 ** power)}%` : digits(10 ** power));
  }
  rule(foot - STRIP, whole(most));
  rule(foot, "0");
  for (const share of [0, 0.25, 0.5, 0.75]) {
    context.fillText(
      share ? `−${duration(share * span)}` : "latest",
      x(end - share * span),
      height - 7,
    );
  }
  context.beginPath();
  points.forEach(([time, error], i) => {
    if (error === null) return;
    context[points[i - 1]?.[1] === null ? "moveTo" : "lineTo"](x(time), y(Math.log10(error)));
  });
  Object.assign(context, { strokeStyle: style("--curve"), lineWidth: 2, lineJoin: "round" });
  context.stroke();
}
