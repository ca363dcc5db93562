// The watch page. Nothing here asks the edge for any part of the video until the viewer presses Play.
"use strict";

const player = document.querySelector("#player");
const video = player.querySelector("video");
const [before, after, waiting] = ["#before", "#after", "#waiting"].map((id) => player.querySelector(id));
const problem = document.querySelector("[role=alert]");
const slow = document.querySelector("#slow");
const subtitles = document.querySelector("#subtitles");
const nextLink = document.querySelector("a[rel=next]");
const { video: id, path } = player.dataset;

const SAVE_EVERY_MS = 3000;
const SLOW_AFTER_SECONDS = 6; // of waiting, less a share of the playing since
const FORGIVEN_SHARE = 0.1;
const PATIENT = { default: { maxTimeToFirstByteMs: 120000, maxLoadTimeMs: 180000, timeoutRetry: null, errorRetry: null } };
const HLS_OPTIONS = {
  enableWorker: false, // a worker would need a looser content security policy
  maxMaxBufferLength: 60, // seconds: a viewer who leaves early should not have fetched the whole batch
  // The edge itself retries a slow origin, for longer than hls.js would wait.
  manifestLoadPolicy: PATIENT,
  playlistLoadPolicy: PATIENT,
  fragLoadPolicy: { default: { ...PATIENT.default, errorRetry: { maxNumRetry: 2, retryDelayMs: 1000, maxRetryDelayMs: 4000 } } },
};

let hls = null;
let startAt = 0;
let savedAt = 0;
let triedHls = false;
let waited = 0;

function remembered(storage, key, value) {
  try {
    if (value === undefined) return window[storage].getItem(`edged.${key}`);
    window[storage].setItem(`edged.${key}`, value);
  } catch {}
  return null;
}

function offerPlay() {
  const position = positions.of(id);
  startAt = position && positions.isUnfinished(position) ? position.time : 0;
  before.querySelector("#play span").textContent = startAt ? `Resume at ${positions.clock(startAt)}` : "Play";
  before.querySelector("#restart").hidden = !startAt;
  before.hidden = false;
}

function start() {
  before.hidden = problem.hidden = slow.hidden = true;
  waited = 0;
  waiting.hidden = triedHls = false;
  video.controls = true;
  video.preload = "auto";
  video.focus({ preventScroll: true });
  if (path.endsWith(".m3u8") && window.MediaSource) return playHls();
  video.src = path;
  video.currentTime = startAt;
  play();
}

function play() {
  // A browser may refuse to start without a click on this very page. Its own controls are then there to press.
  video.play().catch((error) => error.name === "NotAllowedError" && (waiting.hidden = true));
}

async function playHls() {
  triedHls = true;
  try {
    if (!window.Hls) await loadScript("/static/hls.js");
  } catch {
    return fail();
  }
  hls = new Hls({ ...HLS_OPTIONS, startPosition: startAt });
  hls.on(Hls.Events.ERROR, (_, error) => error.fatal && fail());
  hls.attachMedia(video);
  hls.loadSource(path);
  play();
}

function loadScript(src) {
  return new Promise((onload, onerror) => document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror })));
}

// A video element hides the edge's answer. HEAD recalls it, and unlike a second GET it starts no fetch.
async function fail() {
  save();
  hls?.destroy();
  hls = null;
  const answer = await fetch(path, { method: "HEAD" }).catch(() => null);
  const type = answer?.headers.get("Content-Type") ?? "";
  const failure = answer?.headers.get("Edged-Failure");
  // An address need not say that it is HLS.
  if (!failure && type.includes("mpegurl") && !triedHls && window.MediaSource) return playHls();
  const format = type.includes("dash") ? "DASH" : type.includes("mpegurl") ? "this HLS stream" : "this video";
  if (!answer) problem.textContent = "The edge does not answer.";
  else if (failure) problem.textContent = `This video cannot be played: ${failure}.`;
  else if (!answer.ok) problem.textContent = "This video is no longer in the catalog.";
  else problem.textContent = `This browser cannot play ${format}. Open ${new URL(path, location)} in VLC, mpv or Kodi.`;
  problem.hidden = video.controls = false;
  waiting.hidden = slow.hidden = true;
  offerPlay();
  before.querySelector("#play span").textContent = "Try again";
}

function save(event) {
  if (!video.played.length || !Number.isFinite(video.duration)) return;
  savedAt = performance.now();
  const { show, marker, channel, picture } = player.dataset;
  const [title, next, hue] = [document.querySelector("h1").textContent, nextLink?.dataset.plays, player.className];
  positions.save({ id, time: video.currentTime, duration: video.duration, title, show, marker, channel, picture, next, hue }, event?.type === "timeupdate");
}

// Runs once a second. A line that keeps up has short waits at the start and after a seek, and plays them off.
function noteWaiting() {
  if (!before.hidden || video.paused || video.ended) return;
  const isWaiting = video.readyState < HTMLMediaElement.HAVE_FUTURE_DATA;
  waited = Math.max(0, waited + (isWaiting ? 1 : -FORGIVEN_SHARE));
  if (waited >= SLOW_AFTER_SECONDS) slow.hidden = false;
  else if (!waited) slow.hidden = true;
}

// The player lets go of the video, so that the line is free for Watch later.
function stop() {
  save();
  hls?.destroy();
  hls = null;
  video.removeAttribute("src");
  video.load();
  video.controls = false;
  waiting.hidden = slow.hidden = true;
  offerPlay();
}

// Leaving during the credits counts as having watched it.
function leaveWatchLater() {
  const later = document.querySelector("#later[data-listed]");
  if (!later || !video.played.length || video.currentTime < 1) return;
  if (positions.isUnfinished({ time: video.currentTime, duration: video.duration })) return;
  later.removeAttribute("data-listed");
  changeList("DELETE", later.dataset.address);
}

function subtitleTracks() {
  return [...video.textTracks].filter((track) => track.kind === "subtitles" || track.kind === "captions");
}

function listSubtitles() {
  const tracks = subtitleTracks();
  const names = tracks.map((track) => track.label || languageName(track.language) || "Subtitles");
  subtitles.replaceChildren(...["Subtitles off", ...names].map((name) => new Option(name)));
  subtitles.selectedIndex = 1 + tracks.findIndex((track) => track.mode === "showing");
  subtitles.hidden = !tracks.length;
}

function chooseSubtitles(chosen) {
  for (const track of subtitleTracks()) track.mode = track === chosen ? "showing" : "disabled";
  remembered("localStorage", "subtitles", chosen ? chosen.language || "und" : "");
}

// By now the batch has begun, and the captions of all its members are on their way alike.
function addCaptions() {
  const tracks = player.querySelector("template").content;
  const inStream = (hls?.subtitleTracks ?? subtitleTracks()).filter((track) => !track.forced);
  const languages = inStream.map((track) => (track.lang ?? track.language)?.toLowerCase());
  for (const track of [...tracks.children]) {
    track.label = languageName(track.srclang) || track.label;
    if (track.srclang && languages.includes(track.srclang.toLowerCase())) track.remove();
  }
  video.append(tracks);
  const wanted = subtitleTracks().find((track) => (track.language || "und") === remembered("localStorage", "subtitles"));
  if (wanted) chooseSubtitles(wanted);
}

before.querySelector("#play").addEventListener("click", start);
before.querySelector("#restart").addEventListener("click", () => {
  startAt = 0;
  start();
});
video.addEventListener("loadedmetadata", addCaptions);
video.addEventListener("loadeddata", () => (waiting.hidden = true));
video.addEventListener("error", fail);
video.addEventListener("timeupdate", (event) => performance.now() - savedAt > SAVE_EVERY_MS && save(event));
video.addEventListener("timeupdate", leaveWatchLater);
slow.querySelector("button").addEventListener("changed", stop);
setInterval(noteWaiting, 1000);
for (const event of ["pause", "seeked"]) video.addEventListener(event, save);
document.addEventListener("visibilitychange", save);
addEventListener("pagehide", save);

// The next episode never starts by itself: that would send a batch for a viewer who has fallen asleep.
if (after) {
  video.addEventListener("ended", () => {
    if (document.fullscreenElement) document.exitFullscreen();
    after.hidden = false;
    after.querySelector("a").focus({ preventScroll: true });
  });
  for (const event of ["play", "seeking"]) video.addEventListener(event, () => (after.hidden = true));
}

for (const event of ["addtrack", "removetrack", "change"]) video.textTracks.addEventListener(event, listSubtitles);
subtitles.addEventListener("change", () => chooseSubtitles(subtitleTracks()[subtitles.selectedIndex - 1]));

const KEYS = {
  k: () => (!before.hidden ? start() : video.paused ? play() : video.pause()),
  j: () => (video.currentTime -= 10),
  l: () => (video.currentTime += 10),
  c: () => chooseSubtitles(subtitleTracks()[subtitles.selectedIndex]),
  m: () => (video.muted = !video.muted),
  f: () => (document.fullscreenElement ? document.exitFullscreen() : before.hidden && video.requestFullscreen()),
  n: () => nextLink?.click(),
};
addEventListener("keydown", (event) => isTyping(event) || KEYS[event.key.toLowerCase()]?.());

// The wish to play goes to the next page through the tab's storage. In the address, any link could carry it.
for (const link of document.querySelectorAll("[data-plays]")) {
  link.addEventListener("click", (event) => {
    if (!event.ctrlKey && !event.metaKey && !event.shiftKey) remembered("sessionStorage", "play", link.dataset.plays);
  });
}

offerPlay();
const wasAskedFor = remembered("sessionStorage", "play") === id;
remembered("sessionStorage", "play", "");
if (wasAskedFor) start();
