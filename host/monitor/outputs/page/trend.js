// One wearer's heart rate over time, with a lane for each kind of event.

import { position } from "./words.js";

const REFRESH_S = 2;
const [LEFT, TOP, RATES_HEIGHT, AXIS_HEIGHT, LANE_HEIGHT] = [30, 8, 90, 22, 24];
const TICKS_S = [120, 300, 600, 1800, 3600, 7200, 14400, 21600, 43200, 86400, 172800, 259200];
const HOUR = new Intl.DateTimeFormat([], { timeStyle: "short", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat([], { month: "short", day: "numeric" });
const chart = document.getElementById("chart");
const span = document.getElementById("span");

function shape(tag, attributes, text = "") {
  const element = document.createElementNS(chart.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

export class Trend {
  #wanted = "";
  #askedAt = -Infinity;

  constructor(choose) {
    this.choose = choose;
  }

  async show(device, now) {
    const wanted = `devices/${device.id}/trend?seconds=${span.value}`;
    if (wanted !== this.#wanted) chart.replaceChildren();
    else if (now - this.#askedAt < REFRESH_S) return;
    [this.#wanted, this.#askedAt] = [wanted, now];
    const trend = await fetch(wanted)
      .then((response) => response.json())
      .catch(() => null);
    if (trend && wanted === this.#wanted && chart.clientWidth) this.#draw(trend);
  }

  #draw(trend) {
    const { start, column_s, rates, events } = trend;
    const width = chart.clientWidth;
    const step = (width - LEFT) / rates.length;
    const x = (column) => LEFT + column * step;
    const lanesTop = TOP + RATES_HEIGHT + AXIS_HEIGHT;
    const lanes = events.flatMap(({ title, priority, columns }, index) => {
      const top = lanesTop + index * LANE_HEIGHT;
      const d = columns.map((at) => `M${x(at)} ${top + 14}h${Math.max(step, 2)}v7H${x(at)}z`);
      return [
        shape("text", { x: LEFT, y: top + 11 }, title),
        shape("path", { class: "rule", d: `M${LEFT} ${top + 17.5}H${width}` }),
        shape("path", { class: `lane ${priority ?? ""}`, d: d.join("") }),
      ];
    });
    chart.setAttribute("height", lanesTop + events.length * LANE_HEIGHT);
    chart.replaceChildren(...timeAxis(trend, x, width), ...rateChart(rates, x, width), ...lanes);
    chart.onclick = ({ clientX }) => {
      const column = (clientX - chart.getBoundingClientRect().left - LEFT) / step;
      this.choose(start + Math.max(column, 0) * column_s);
    };
  }
}

function rateChart(rates, x, width) {
  const known = rates.filter(Boolean).flat();
  const low = Math.floor(Math.min(60, ...known) / 20) * 20;
  const high = Math.ceil(Math.max(100, ...known) / 20) * 20;
  const y = (rate) => TOP + (RATES_HEIGHT * (high - rate)) / (high - low);
  let [range, mean] = ["", ""];
  rates.forEach((rate, at) => {
    if (!rate) return;
    range += `M${x(at)} ${y(rate[0])}H${x(at + 1)}V${y(rate[2])}H${x(at)}z`;
    // A line never crosses time in which the rate is unknown.
    mean += `${rates[at - 1] ? "L" : "M"}${x(at + 0.5)} ${y(rate[1])}h0`;
  });
  return [
    ...[low, (low + high) / 2, high].flatMap((rate) => [
      shape("path", { class: "rule", d: `M${LEFT} ${y(rate)}H${width}` }),
      shape("text", { x: LEFT - 6, y: y(rate) + 4, "text-anchor": "end" }, rate),
    ]),
    shape("path", { class: "range", d: range }),
    shape("path", { class: "mean", d: mean }),
  ];
}

function timeAxis({ start, column_s, rates, replay_began }, x, width) {
  const seconds = column_s * rates.length;
  const spacing = TICKS_S.find((tick) => (tick / seconds) * width > 70) ?? TICKS_S.at(-1);
  const zero = replay_began ?? 60 * new Date(1000 * start).getTimezoneOffset();
  const words = (time) =>
    replay_began ? position(time - zero + 0.5) : (spacing < 86400 ? HOUR : DAY).format(1000 * time);
  const ticks = [];
  for (let count = Math.max(0, Math.ceil((start - zero) / spacing)); ; count++) {
    const time = zero + count * spacing;
    const at = x((time - start) / column_s);
    if (at > width) return ticks;
    const anchor = at > width - 30 ? "end" : "middle";
    ticks.push(
      shape("path", { class: "rule", d: `M${at} ${TOP}v${RATES_HEIGHT}` }),
      shape("text", { x: at, y: TOP + RATES_HEIGHT + 15, "text-anchor": anchor }, words(time)),
    );
  }
}
