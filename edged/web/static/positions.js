// Where each video was stopped. The browser alone keeps that, unless the edge has one history for the home.
"use strict";

const positions = (() => {
  const KEY = "edged.positions";
  const MOST = 500;
  const SEND_EVERY_MS = 15000; // while a video plays, to spare the edge's disk
  let home = JSON.parse(document.body.dataset.positions ?? "null"); // what this page needs of the home's history
  let [sentAt, sentTime] = [-Infinity, null]; // a tab that was left open must not undo what another device has watched

  function send(method, address) {
    fetch(address, { method, keepalive: true, referrerPolicy: "same-origin" }).catch(() => {});
  }

  function save(position, isPlaying) {
    const { id, time, duration } = position;
    store([position, ...all().filter((each) => each.id !== id)]);
    if (!home || time === sentTime || (isPlaying && performance.now() - sentAt < SEND_EVERY_MS)) return;
    [sentAt, sentTime] = [performance.now(), time];
    send("PUT", `/history/${encodeURIComponent(id)}?${new URLSearchParams({ time, duration })}`);
  }

  function clear() {
    store([]);
    if (home) send("DELETE", "/history");
  }

  // Storage can be switched off, full or damaged. Then videos simply start from the beginning.
  function all() {
    if (home) return home;
    try {
      return JSON.parse(localStorage.getItem(KEY)).filter((each) => each && each.duration > 0 && each.time >= 0);
    } catch {
      return [];
    }
  }

  function store(list) {
    if (home) return void (home = list);
    try {
      if (list.length) localStorage.setItem(KEY, JSON.stringify(list.slice(0, MOST)));
      else localStorage.removeItem(KEY);
    } catch {}
  }

  function clock(seconds) {
    const whole = Math.floor(seconds);
    const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
    const two = (number) => String(number).padStart(2, "0");
    return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
  }

  return {
    all, // the latest first
    clock,
    of: (id) => all().find((each) => each.id === id),
    save,
    clear,
    // People leave during the credits, so the last stretch counts as the end.
    isUnfinished: ({ time, duration }) => time >= 1 && duration - time > Math.min(duration * 0.05, 120),
  };
})();
