// Where this browser stopped in each video. It is kept in the browser alone: the edge is never told.
"use strict";

const positions = (() => {
  const KEY = "edged.positions";
  const MOST = 500;

  // Storage can be switched off, full or damaged. Then videos simply start from the beginning.
  function all() {
    try {
      return JSON.parse(localStorage.getItem(KEY)).filter((each) => each && each.duration > 0 && each.time >= 0);
    } catch {
      return [];
    }
  }

  function store(list) {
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
    save: (position) => store([position, ...all().filter((each) => each.id !== position.id)]),
    clear: () => store([]),
    // People leave during the credits, so the last stretch counts as the end.
    isUnfinished: ({ time, duration }) => time >= 1 && duration - time > Math.min(duration * 0.05, 120),
  };
})();
