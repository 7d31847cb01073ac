// The bar of alarms, and their sound. No view hides an unacknowledged alarm of any device.

import { MARKS, arrange, clock, eventLength, fromTemplate, setText } from "./words.js";

const RANKS = Object.keys(MARKS);
// Pitch in Hz, beeps, and seconds between bursts.
const TONES = { high: [960, 5, 3], medium: [660, 3, 8], low: [440, 1, 20] };

export class Alarms {
  #rows = new Map();
  #audio = null;
  #today = 0;
  #sounded = { at: -Infinity, priority: null };

  constructor(acknowledge) {
    this.acknowledge = acknowledge;
    this.list = document.getElementById("alarms");
    this.worst = null;
    const button = document.getElementById("sound");
    button.onclick = () => {
      this.#audio?.close();
      this.#audio = this.#audio ? null : new AudioContext();
      this.#sounded.at = -Infinity;
      button.ariaPressed = String(Boolean(this.#audio));
      setText(button, this.#audio ? "Sound on" : "Sound off");
    };
  }

  /** With one device `chosen`, the others' alarms are set apart, so they are not taken for its own. */
  show(devices, chosen) {
    const all = devices.flatMap((device) =>
      device.summary.alarms.map((alarm) => ({ device, ...alarm })),
    );
    const rank = (alarm) => alarm.acknowledged * RANKS.length + RANKS.indexOf(alarm.priority);
    all.sort((a, b) => rank(a) - rank(b) || b.time.localeCompare(a.time));
    const own = all.filter((alarm) => !chosen || alarm.device === chosen);
    const rows = new Map();
    this.#today = new Date().getDate();
    for (const alarm of own) {
      const key = `${alarm.device.id}/${alarm.kind}`;
      rows.set(key, this.#fill(this.#rows.get(key) ?? fromTemplate("alarm"), alarm, !chosen));
    }
    this.#rows = rows;
    arrange(this.list, [...rows.values()]);
    const unseen = all.filter((alarm) => !alarm.acknowledged);
    this.worst = unseen[0] ?? null;
    this.#showElsewhere(unseen.filter((alarm) => chosen && alarm.device !== chosen));
    const listed = own.filter((alarm) => !alarm.acknowledged);
    const button = document.getElementById("acknowledge-all");
    button.hidden = listed.length < 3;
    button.onclick = () => listed.forEach((alarm) => this.acknowledge(alarm.device, alarm));
  }

  #showElsewhere([worst, ...others]) {
    const link = document.getElementById("elsewhere");
    link.hidden = !worst;
    if (!worst) return;
    const more = others.length ? `, and ${others.length} more` : "";
    link.className = worst.priority;
    link.href = `#${worst.device.id}`;
    setText(
      link,
      `${MARKS[worst.priority]} Elsewhere: ${worst.device.summary.name} · ${worst.title}${more} ›`,
    );
  }

  /** Beep for the worst unacknowledged alarm, or for a monitor that does not answer. */
  sound(now, online) {
    const priority = this.worst?.priority ?? (online ? null : "medium");
    if (!this.#audio || !priority) return;
    const [pitch, beeps, pause] = TONES[priority];
    if (priority === this.#sounded.priority && now - this.#sounded.at < pause) return;
    this.#sounded = { at: now, priority };
    for (let beep = 0; beep < beeps; beep++) {
      const tone = new OscillatorNode(this.#audio, { frequency: pitch });
      const start = this.#audio.currentTime + 0.22 * beep;
      tone.connect(new GainNode(this.#audio, { gain: 0.25 })).connect(this.#audio.destination);
      tone.start(start);
      tone.stop(start + 0.14);
    }
  }

  #fill(row, alarm, named) {
    const { device, priority, active, acknowledged, count } = alarm;
    // A fleet may have a hundred rows, and few of them change.
    const shown = JSON.stringify({ ...alarm, device: device.id, named, day: this.#today });
    if (row.shown === shown && row.device === device) return row;
    Object.assign(row, { shown, device });
    const classes = [priority, active && "active", acknowledged && "acknowledged"]
      .filter(Boolean)
      .join(" ");
    if (row.className !== classes) row.className = classes;
    const length = eventLength(alarm);
    const when = [
      clock(alarm.time),
      active ? length : `over${length && ` after ${length}`}`,
      count > 1 && `${count} times`,
      acknowledged && "acknowledged",
      alarm.kind !== "link_lost" && alarm.detail,
    ];
    setText(row.querySelector(".mark"), MARKS[priority]);
    setText(row.querySelector("strong"), alarm.title);
    setText(row.querySelector(".when"), when.filter(Boolean).join(" · "));
    setText(row.querySelector(".where"), named ? device.summary.name : "");
    row.querySelector(".where").href = `#${device.id}`;
    row.querySelector("button").onclick = () => this.acknowledge(device, alarm);
    return row;
  }
}
