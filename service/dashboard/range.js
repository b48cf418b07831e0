// The time range: which ones suit a sketch's window, and how finely to draw one.

import { choose, chosen } from "./address.js";
import { element } from "./dom.js";
import { secondsIn } from "./format.js";
import { textPicker } from "./pickers.js";

const SPANS = ["1m", "5m", "15m", "1h", "6h", "24h", "7d", "30d", "90d", "365d"];
const STEPS = ["5s", "15s", "1m", "5m", "15m", "1h", "6h", "1d", "7d", "30d", "365d"];
const MOST_POINTS = 400;
const EVERYTHING = "all";

/** Up to five spans that hold several buckets and are still kept. */
function spansOf({ every, tiers, ...window }) {
  const { keep } = tiers?.at(-1) ?? window;
  const longest = keep ? secondsIn(keep) : Infinity;
  const suits = (span) => secondsIn(span) >= 7 * secondsIn(every) && secondsIn(span) <= longest;
  return SPANS.filter(suits).slice(0, 5);
}

/** A sketch that is kept for good may hold only old events, so it opens on all of them. */
function chosenStart(window) {
  const spans = window.keep && !chosen("to") ? spansOf(window) : [];
  const usual = spans.find((span) => secondsIn(span) >= 60 * secondsIn(window.every));
  return chosen("from") ?? (usual ? `now-${usual}` : EVERYTHING);
}

export function chosenRange(window) {
  if (!window) return {};
  const start = chosenStart(window);
  return { from: start === EVERYTHING ? undefined : start, to: chosen("to") };
}

export function stepsOf({ every }) {
  const bucket = secondsIn(every);
  const isMultiple = (step) => secondsIn(step) > bucket && secondsIn(step) % bucket === 0;
  return [every, ...STEPS.filter(isMultiple)];
}

/** The window itself, or the tier that has taken its place at a time. */
function tierAt(window, time) {
  const tiers = [window, ...(window.tiers ?? [])];
  const age = Date.now() / 1000 - time;
  return tiers.find(({ keep }) => !(keep && age > secondsIn(keep))) ?? tiers.at(-1);
}

/** The finest step that a range still has, and at which it is readable. */
export function stepFor(window, from, to) {
  const steps = stepsOf(tierAt(window, from));
  return steps.find((step) => !((to - from) / secondsIn(step) > MOST_POINTS)) ?? steps.at(-1);
}

export function rangePickers(window) {
  const presets = [...spansOf(window).map((span) => [`now-${span}`, span]), [EVERYTHING, "All"]];
  const buttons = presets.map(([from, text]) => {
    const onclick = () => choose({ from, to: undefined, step: undefined });
    return element("button", { value: from, onclick }, text);
  });

  function sync() {
    const pressed = chosen("to") ? null : chosenStart(window);
    for (const button of buttons) button.ariaPressed = button.value === pressed;
  }

  return [
    { node: element("div.segments", { role: "group", "aria-label": "Range" }, buttons), sync },
    textPicker("From", "from", { placeholder: () => chosenStart(window) }),
    textPicker("To", "to", { placeholder: () => "now" }),
  ];
}
