// Numbers as a person would say them, and elements that hold plain text only.

export const byId = (id) => document.getElementById(id);
export const whole = (number) => number.toLocaleString("en");
export const style = (name) => getComputedStyle(document.body).getPropertyValue(name);

export function digits(value, significant = 3) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value),
    plain = size === 0 || (size > 9e-5 && size < 1e7);
  const text = plain ? String(+value.toPrecision(significant)) : value.toExponential(1);
  return text.replace(/^-/, "−");
}

export function percent(share) {
  return share > 0 && share < 1e-5 ? "< 0.001%" : `${digits(100 * share, 2)}%`;
}

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return "–";
  const units = [
    ["h", 3600],
    ["min", 60],
    ["s", 1],
    ["ms", 1e-3],
    ["µs", 1e-6],
  ];
  const [unit, size] = units.find(([, size]) => seconds >= size) ?? units.at(-1);
  return `${digits(seconds / size)} ${unit}`;
}

export function ago(seconds) {
  const [size, unit] = seconds < 120 ? [1, "s"] : seconds < 7200 ? [60, "min"] : [3600, "h"];
  return `${Math.floor(seconds / size)} ${unit} ago`;
}

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// A user's name. It can neither be taken for markup nor turn the text around it.
export function name(text, className = "") {
  return Object.assign(element("bdi", className, text), { title: text });
}

export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

// What has not changed is left alone, so that it can be selected and copied.
export function fill(parent, children) {
  children.forEach((child, i) => {
    const old = parent.children[i];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

// A cleared context that counts in CSS pixels, with the width and the height.
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas,
    ratio = devicePixelRatio;
  const [across, down] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== across || canvas.height !== down) {
    Object.assign(canvas, { width: across, height: down });
  }
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = "11px system-ui, sans-serif";
  return [context, width, height];
}
