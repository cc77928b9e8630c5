// The figures, the gateways' table and the lists.

import { AT_HIGH, AT_LOW } from "./data.js";
import { chooseGateway } from "./field.js";
import { ago, byId, digits, duration, element, fill, name, percent, say, whole } from "./text.js";

const WORST_FIRST = ["silent", "safe", "waiting", "degraded", "normal"];
const MOST_LINKS = 5,
  MOST_NAMES = 12,
  MOST_SENSORS = 5;
const more = (count) => (count > 0 ? [element("span", "note", `and ${whole(count)} more`)] : []);
const time = (microseconds) => duration(microseconds / 1e6);

export function showTroubles(troubles) {
  byId("troubles").hidden = !troubles.length;
  fill(
    byId("troubles"),
    troubles.map(({ level, text, names, more: rest }) => {
      const lead = names.length ? `${text.replace(/\.$/, "")}: ` : text;
      return element("li", level, lead, ...names.map((each) => name(each, "chip")), ...more(rest));
    }),
  );
}

export function showFigures({ tracking, saturated, sensors, actuators, gateways, period_s }) {
  const { error, relative } = tracking;
  say("error", error === null ? "–" : relative ? percent(error) : digits(error));
  const all = tracking.sensors === sensors;
  say("error-note", `${all ? "" : `${whole(tracking.sensors)} of `}${whole(sensors)} sensors`);
  say("saturated", error === null ? "–" : whole(saturated));
  say("saturated-note", `of ${whole(actuators)} actuators`);
  say("normal", `${gateways.filter(({ mode }) => mode === "normal").length} of ${gateways.length}`);
  const links = gateways.flatMap((row) => Object.values(row.links ?? {}));
  const up = links.filter((state) => state === "up").length;
  say("normal-note", links.length ? `${whole(up)} of ${whole(links.length)} links up` : "");
  say("latency", time(Math.max(...gateways.map((row) => row.latency_us?.p99 ?? -Infinity))));
  say("latency-note", `period ${duration(period_s)}`);
}

export function clearFigures() {
  for (const id of ["error", "saturated", "normal", "latency"]) {
    say(id, "–");
    say(`${id}-note`, "");
  }
}

export function showGateways(gateways) {
  const rank = (row) => WORST_FIRST.indexOf(row.mode);
  fill(
    byId("gateways"),
    [...gateways]
      .sort((a, b) => rank(a) - rank(b))
      .map((row) => {
        const cells = [
          element("td", "", name(row.name)),
          element("td", "", element("span", `chip ${row.mode}`, row.mode)),
        ];
        const made = element("tr", "", ...cells, ...(row.reason ? absence(row) : measures(row)));
        made.dataset.gateway = row.name;
        return made;
      }),
  );
}

function absence({ reason, silent_s }) {
  const last = silent_s === null ? "" : ` Last heard ${ago(silent_s)}.`;
  return [Object.assign(element("td", "note", reason + last), { colSpan: 5 })];
}

function measures({ links, latency_us, jitter_us, overruns }) {
  const worstFirst = Object.entries(links).sort(([, a], [, b]) => (a === "up") - (b === "up"));
  const chips = worstFirst
    .slice(0, MOST_LINKS)
    .map(([peer, state]) => name(state === "up" ? peer : `${peer} ${state}`, `chip ${state}`));
  const figures = [
    time(latency_us?.p50),
    time(latency_us?.p99),
    time(jitter_us?.p99),
    whole(overruns),
  ];
  return [
    element("td", "", ...chips, ...more(worstFirst.length - MOST_LINKS)),
    ...figures.map((text) => element("td", "n", text)),
  ];
}

export function showLists(scene, arrays) {
  if (!scene || !arrays) return ["furthest", "at-limit"].forEach((id) => fill(byId(id), []));
  const { y, error, flags } = arrays;
  const known = [...error.keys()].filter((n) => Number.isFinite(error[n]));
  known.sort((a, b) => Math.abs(error[b]) - Math.abs(error[a]));
  fill(
    byId("furthest"),
    known
      .slice(0, MOST_SENSORS)
      .map((n) =>
        element(
          "tr",
          "",
          element("td", "", name(scene.sensors.label(n))),
          element("td", "n", digits(y[n], 4)),
          element("td", "n", `${error[n] > 0 ? "+" : ""}${digits(error[n], 2)}`),
        ),
      ),
  );
  const limited = [...flags.keys()].filter((n) => flags[n] === AT_LOW || flags[n] === AT_HIGH);
  const chips = limited
    .slice(0, MOST_NAMES)
    .map((n) => name(`${flags[n] === AT_HIGH ? "△" : "▽"} ${scene.actuators.label(n)}`, "chip"));
  const none = limited.length ? [] : [element("span", "note", "None")];
  fill(byId("at-limit"), [...chips, ...more(limited.length - MOST_NAMES), ...none]);
}

byId("gateways").addEventListener("pointerover", ({ target }) =>
  chooseGateway(target.closest("tr")?.dataset.gateway),
);
byId("gateways").addEventListener("pointerleave", () => chooseGateway());
