// Numbers as a person would say them, and elements that hold plain text only.

export const byId = (id) => document.getElementById(id);
export const whole = (number) => number.toLocaleString("en");
export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const style = (name) => getComputedStyle(document.body).getPropertyValue(name);

export function digits(value, significant = 3) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value),
    plain = size === 0 || (size > 9e-5 && size < 1e7);
  const text = plain ? String(+value.toPrecision(significant)) : value.toExponential(1);
  return text.replace(/^-/, "−");
}

// To the digit that gives a value of the size `scale` four of them, so that a column lines up.
export function fixed(value, scale) {
  const places = 3 - Math.floor(Math.log10(scale));
  if (!Number.isFinite(value) || !(places > -4 && places < 8)) return digits(value, 4);
  const text = value.toFixed(Math.max(places, 0));
  return text.replace(/^-/, +text ? "−" : "");
}

export const signed = (text) => (/^[\d.]*[1-9]/.test(text) ? `+${text}` : text);

// A unit is a user's text too, so the marks that would turn the text around it are dropped.
export function amount(text, unit) {
  return unit && text !== "–" ? `${text} ${unit.replace(/\p{Cf}/gu, "")}` : text;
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

// Makes buttons of which one is pressed. The function that comes back presses one by its value.
export function choice(id, key, chosen) {
  const press = (value) => {
    for (const button of byId(id).children) {
      button.setAttribute("aria-pressed", button.dataset[key] === value);
    }
    chosen(value);
  };
  byId(id).addEventListener("click", ({ target }) => {
    if (target.dataset[key]) press(target.dataset[key]);
  });
  return press;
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
