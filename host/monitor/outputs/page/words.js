// How states are put into words. Text only ever reaches the page through `textContent`.

import { MM_PER_MV, MM_PER_S } from "./paper.js";

export const MARKS = { high: "!!!", medium: "!!", low: "!" };
export const UNKNOWN = "– –";
const HEADLINES = { connecting: "CONNECTING", stale: "NO DATA", lost: "LINK LOST", ended: "ENDED" };

export function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

export function fromTemplate(id) {
  return document.getElementById(id).content.firstElementChild.cloneNode(true);
}

/** Make `items` the children of `list`, leaving alone those in place, so that clicks land. */
export function arrange(list, items) {
  for (const child of [...list.children]) if (!items.includes(child)) child.remove();
  items.forEach((item, index) => {
    if (list.children[index] !== item) list.insertBefore(item, list.children[index] ?? null);
  });
}

const CLOCK = new Intl.DateTimeFormat([], { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat([], { month: "short", day: "numeric" });

export function clock(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  return `${today ? "" : `${DAY.format(date)} `}${CLOCK.format(date)}`;
}

/** A place in a recording, as h:mm:ss. */
export function position(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const two = (count) => String(count % 60).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60))}:${two(whole)}`;
}

/** A replay has no time of day. */
export function eventTime(event) {
  return event.is_replay ? `replay ${position(event.start_s)}` : clock(event.time);
}

export function duration(seconds) {
  if (seconds < 10) return `${+seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return `${(seconds / 3600).toFixed(1)} h`;
}

export function eventLength(event) {
  if (event.active) return "ongoing";
  return event.end_s > event.start_s ? duration(event.end_s - event.start_s) : "";
}

export function scaleText(stream, size) {
  const gain = stream.counts_per_mv ? `${MM_PER_MV * size} mm/mV` : "gain unknown";
  return `${MM_PER_S} mm/s · ${stream.has_signal ? gain : "beats only, no signal is sent"}`;
}

/** Why a device's data is not fresh, as a headline and a detail; null while it is. */
export function staleness(device, now, online) {
  const { state, detail } = device.summary.link;
  if (online && state === "live") return null;
  const age = device.stream ? ` · ${duration(Math.floor(Math.max(1, now - device.heardAt)))}` : "";
  if (state === "ended") return [HEADLINES.ended, detail];
  if (!online) return [`NO DATA${age}`, "the monitor does not answer"];
  return [HEADLINES[state] + age, state === "stale" ? "" : detail];
}
