// Keeps a line to the monitor, and shows one device or all of them.

import { Alarms } from "./alarms.js";
import { Bedside } from "./bedside.js";
import { Device } from "./device.js";
import { Overview } from "./overview.js";
import { MARKS, clock, position, setText } from "./words.js";

const STALE_S = 1.5;
const GIVE_UP_S = 10;
const RECONNECT_MS = 1000;
const FRAME_S = 0.03;
const $ = (id) => document.getElementById(id);
const seconds = () => performance.now() / 1000;

const devices = new Map();
const bedside = new Bedside();
const overview = new Overview();
const alarms = new Alarms((device, { id, kind }) => {
  if (line.readyState === WebSocket.OPEN)
    line.send(JSON.stringify({ device: device.id, id, kind }));
});
let line;
let askedAt = seconds();
// What is shown was true at this time or later. It is the time of asking, as an answer may be late.
let trueAt = seconds();
let drawnAt = 0;

function isOnline() {
  return seconds() - trueAt < STALE_S;
}

function connect() {
  let first = true;
  const ask = () => {
    askedAt = seconds();
    line.send("next");
  };
  askedAt = seconds();
  line = new WebSocket(new URL("live", location.href).href.replace("http", "ws"));
  line.onopen = ask;
  line.onmessage = ({ data }) => {
    trueAt = askedAt;
    ask();
    if (first) {
      devices.clear();
      overview.clear();
    }
    take(JSON.parse(data), first);
    first = false;
  };
  line.onclose = () => {
    trueAt = -Infinity;
    show();
    setTimeout(connect, RECONNECT_MS);
  };
}

function take(update, first) {
  for (const news of update.devices) {
    if (!devices.has(news.id)) devices.set(news.id, new Device(news.id));
    devices.get(news.id).update(news, seconds());
  }
  $("notice").hidden = !update.notice;
  setText($("notice"), update.notice ?? "");
  const changed = update.devices.filter((news) => news.summary).map((news) => devices.get(news.id));
  if (first) show();
  else if (changed.length) show(changed);
}

function chosen() {
  return devices.size === 1 ? [...devices.values()][0] : devices.get(location.hash.slice(1));
}

function show(changed = [...devices.values()]) {
  const [now, online, device] = [seconds(), isOnline(), chosen()];
  const all = [...devices.values()];
  document.body.classList.toggle("offline", !online);
  $("offline").hidden = online;
  setText($("offline"), "The monitor does not answer, so nothing here is current. Trying again…");
  $("bedside").hidden = !device;
  $("overview").hidden = Boolean(device);
  $("back").hidden = !device || devices.size === 1;
  const replays = all.filter(({ summary }) => summary.is_replay).length;
  const isLive = ({ summary }) => online && !summary.is_replay && summary.link.state === "live";
  const counts = [
    all.length > replays && `${all.filter(isLive).length} of ${all.length - replays} live`,
    replays && `${replays} replayed`,
  ];
  const isReplay = device ? device.summary.is_replay : replays > 0 && replays === all.length;
  $("replay").hidden = !isReplay;
  setText($("title"), device?.summary.name ?? "All devices");
  setText($("subtitle"), device?.summary.runtime ?? counts.filter(Boolean).join(" · "));
  const place = device ? `${position(device.summary.position_s)} into the recording` : "";
  setText($("clock"), isReplay ? place : clock(Date.now()));
  alarms.show(all, device);
  alarms.sound(now, online);
  const { worst } = alarms;
  const warning = online ? worst && `${MARKS[worst.priority]} ${worst.title}` : "No data";
  const title = `${warning ? `${warning} · ` : ""}${isReplay ? "Replay · " : ""}beatwire monitor`;
  if (document.title !== title) document.title = title;
  if (device) bedside.show(device, now, online);
  else overview.show(changed, now, online);
}

function draw() {
  requestAnimationFrame(draw);
  const [now, device] = [seconds(), chosen()];
  if (now - drawnAt < FRAME_S) return;
  drawnAt = now;
  if (device) bedside.draw(device, now, isOnline());
  else overview.draw(now);
}

setInterval(() => {
  if (seconds() - askedAt > GIVE_UP_S && line.readyState <= WebSocket.OPEN) {
    // A dead line takes long to close; the next need not wait for that.
    line.onclose = line.onmessage = null;
    line.close();
    connect();
  }
  show();
}, 250);
window.onhashchange = () => show();
connect();
draw();
