// The bar of alarms, and their sound. No view hides an unacknowledged alarm of any device.

import { MARKS, arrange, eventLength, eventTime, fromTemplate, setText } from "./words.js";

const RANKS = Object.keys(MARKS);
// Pitch in Hz, beeps, and seconds between bursts.
const TONES = { high: [960, 5, 3], medium: [660, 3, 8], low: [440, 1, 20] };

const LETHAL = ["vt", "vf", "asystole"];
const ROW_WIDTH = 406;
const $ = (id) => document.getElementById(id);

/** Below 0 if `a` is the graver. */
function byGravity(a, b) {
  return (
    RANKS.indexOf(a.priority) - RANKS.indexOf(b.priority) ||
    b.active - a.active ||
    LETHAL.indexOf(b.kind) - LETHAL.indexOf(a.kind) ||
    b.time.localeCompare(a.time)
  );
}

/** The unacknowledged first; but the gravest of all is never past second place. */
function inOrder(alarms) {
  const [gravest] = alarms.sort(byGravity);
  const [first, ...rest] = alarms.sort((a, b) => a.acknowledged - b.acknowledged);
  return [...new Set([first, gravest, ...rest])].filter(Boolean);
}

export class Alarms {
  #expanded = false;
  #rows = new Map();
  #audio = null;
  #today = 0;
  #sounded = { at: -Infinity, priority: null };

  constructor(acknowledge) {
    this.acknowledge = acknowledge;
    this.list = $("alarms");
    this.worst = null;
    $("more-alarms").onclick = () => (this.#expanded = !this.#expanded);
    const button = $("sound");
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
    const own = inOrder(all.filter((alarm) => !chosen || alarm.device === chosen));
    const room = 2 * Math.max(1, Math.floor((this.list.clientWidth + 6) / ROW_WIDTH));
    this.#expanded &&= own.length > room;
    const rows = new Map();
    this.#today = new Date().getDate();
    for (const alarm of this.#expanded ? own : own.slice(0, room)) {
      const key = `${alarm.device.id}/${alarm.kind}`;
      rows.set(key, this.#fill(this.#rows.get(key) ?? fromTemplate("alarm"), alarm, !chosen));
    }
    this.#rows = rows;
    arrange(this.list, [...rows.values()]);
    const unseen = all.filter((alarm) => !alarm.acknowledged).sort(byGravity);
    this.worst = unseen[0] ?? null;
    this.#showElsewhere(unseen.filter((alarm) => chosen && alarm.device !== chosen));
    this.#showTools(own, own.slice(room));
  }

  #showTools(own, rest) {
    const unseen = own.filter((alarm) => !alarm.acknowledged);
    const [more, all] = [$("more-alarms"), $("acknowledge-all")];
    const gravest = [...rest].sort(byGravity)[0]?.priority ?? "";
    const count = rest.filter(({ priority }) => priority === gravest).length;
    more.hidden = !rest.length;
    more.className = gravest;
    more.ariaExpanded = String(this.#expanded);
    setText(more, this.#expanded ? "Show fewer" : `${rest.length} more (${count} ${gravest})`);
    this.list.classList.toggle("expanded", this.#expanded);
    all.hidden = unseen.length < (rest.length ? 1 : 2);
    setText(all, `Acknowledge all ${unseen.length}`);
    all.onclick = () => unseen.forEach((alarm) => this.acknowledge(alarm.device, alarm));
    $("alarm-tools").hidden = more.hidden && all.hidden;
  }

  #showElsewhere([worst, ...others]) {
    const link = $("elsewhere");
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
      eventTime(alarm),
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
