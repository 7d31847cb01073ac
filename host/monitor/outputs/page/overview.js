// Every device at a glance, one tile each.

import { Paper, sweep } from "./paper.js";
import { MARKS, UNKNOWN, fromTemplate, setText, staleness } from "./words.js";

const FEW = 8;
// Tiles take turns to be drawn, so that a large fleet does not delay its own alarms.
const TILES_A_FRAME = 8;
const CROWDED_FRAME_S = 0.09;

export class Overview {
  #root = document.getElementById("overview");
  #tiles = new Map();
  #turn = 0;
  #drawnAt = 0;
  #watcher = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries)
      this.#tiles.get(target.dataset.id).visible = isIntersecting;
  });

  show(devices, now, online) {
    this.#root.classList.toggle("few", this.#tiles.size <= FEW);
    for (const device of devices) {
      const tile = this.#tiles.get(device.id) ?? this.#add(device);
      const { summary } = device;
      const stale = staleness(device, now, online);
      const [alarm, ...others] = summary.alarms;
      const classes = [
        "tile",
        stale && "stale",
        alarm && `alarmed ${alarm.priority}`,
        alarm?.acknowledged && "acknowledged",
      ];
      const className = classes.filter(Boolean).join(" ");
      if (tile.link.className !== className) tile.link.className = className;
      if (tile.veil.hidden !== !stale) tile.veil.hidden = !stale;
      tile.stale = Boolean(stale);
      setText(tile.veil.firstChild, stale?.[0] ?? "");
      setText(tile.rate, (!stale && summary.heart_rate) || UNKNOWN);
      const more = others.length ? ` +${others.length}` : "";
      const calm = stale
        ? stale[1] || "Waiting for data"
        : `Quality ${summary.quality ?? UNKNOWN} · V beats ${summary.beats.V ?? 0}`;
      setText(
        tile.state,
        alarm
          ? `${MARKS[alarm.priority]} ${alarm.title}${alarm.active ? "" : " (over)"}${more}`
          : calm,
      );
    }
  }

  draw(now) {
    const visible = [...this.#tiles.values()].filter((tile) => tile.visible);
    if (visible.length > TILES_A_FRAME && now - this.#drawnAt < CROWDED_FRAME_S) return;
    this.#drawnAt = now;
    for (let count = Math.min(visible.length, TILES_A_FRAME); count > 0; count--) {
      const { paper, device, stale } = visible[this.#turn++ % visible.length];
      if (paper.fit()) sweep(paper, device, now, stale);
    }
  }

  clear() {
    this.#watcher.disconnect();
    this.#tiles.clear();
    this.#root.replaceChildren();
  }

  #add(device) {
    const link = fromTemplate("tile");
    const [name, rate, veil, state] = [".name", ".rate", ".veil", ".state"].map((part) =>
      link.querySelector(part),
    );
    const tile = {
      device,
      link,
      rate,
      veil,
      state,
      paper: new Paper(link.querySelector("canvas"), 1, true),
    };
    link.href = `#${device.id}`;
    link.dataset.id = device.id;
    setText(name, device.summary.name);
    link.querySelector(".badge").hidden = !device.summary.is_replay;
    this.#tiles.set(device.id, tile);
    this.#root.append(link);
    this.#watcher.observe(link);
    return tile;
  }
}
