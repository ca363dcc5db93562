// What every page of the library does. Words from a catalog are only ever set as text.
"use strict";

const MOST_TO_CONTINUE = 10;

function languageName(code) {
  try {
    return new Intl.DisplayNames(["en"], { type: "language" }).of(code);
  } catch {
    return code;
  }
}

function isTyping(event) {
  return event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select, textarea");
}

function watchAddress(id) {
  return `/watch?${new URLSearchParams({ v: id })}`;
}

function showProgress() {
  document.querySelectorAll(".picture progress, .badge.watched").forEach((mark) => mark.remove());
  const known = new Map(positions.all().map((position) => [position.id, position]));
  for (const card of document.querySelectorAll(".card[data-video]")) {
    const position = known.get(card.dataset.video);
    if (!position || position.time < 1) continue;
    const bar = document.createElement("progress");
    bar.value = positions.isUnfinished(position) ? position.time / position.duration : 1;
    bar.setAttribute("aria-label", "Watched");
    card.querySelector(".picture").append(bar);
    if (bar.value === 1) bar.before(Object.assign(document.createElement("span"), { className: "badge watched", textContent: "Watched" }));
  }
}

function showUnfinished() {
  const section = document.querySelector("#resume");
  if (!section) return;
  const unfinished = positions.all().filter(positions.isUnfinished).slice(0, MOST_TO_CONTINUE);
  const cards = unfinished.map((position) => {
    const card = section.querySelector("template").content.firstElementChild.cloneNode(true);
    card.dataset.video = position.id;
    card.querySelector("a").href = watchAddress(position.id);
    card.querySelector("b").textContent = position.title;
    card.querySelector("small").textContent = [position.show || position.channel, position.marker].filter(Boolean).join(" · ");
    card.querySelector(".badge").textContent = `${positions.clock(position.duration - position.time)} left`;
    if (position.picture) card.querySelector("img").src = position.picture;
    else card.querySelector("img").replaceWith(Object.assign(document.createElement("span"), { className: `placeholder ${position.hue}` }));
    return card;
  });
  section.querySelector("ul").replaceChildren(...cards);
  section.hidden = !cards.length;
}

// On a show's page, the first button leads to where the show was left.
function offerToContinue() {
  const show = document.querySelector("section[data-show]")?.dataset.show;
  const latest = show && positions.all().find((position) => position.show === show);
  if (!latest) return;
  const goesOn = !positions.isUnfinished(latest) && latest.time >= 1;
  if (goesOn && !latest.next) return;
  const start = document.querySelector("#start");
  start.href = watchAddress(goesOn ? latest.next : latest.id);
  start.textContent = goesOn ? "Watch the next episode" : `Continue ${latest.marker || "watching"}`;
}

// Also after the Back button, which can bring a page back without running its scripts again.
addEventListener("pageshow", () => {
  showUnfinished();
  showProgress();
  offerToContinue();
});

document.querySelector("#resume button")?.addEventListener("click", () => {
  positions.clear();
  showUnfinished();
  showProgress();
});

for (const option of document.querySelectorAll("select[name=language] option:not([value=''])")) {
  option.textContent = languageName(option.value);
}

// A choice by mouse or finger applies at once. Arrow keys change a menu at each step, so they wait for Apply.
for (const menu of document.querySelectorAll(".filters select")) {
  let byKeys = false;
  menu.addEventListener("keydown", () => (byKeys = true));
  menu.addEventListener("pointerdown", () => (byKeys = false));
  menu.addEventListener("change", () => byKeys || menu.form.requestSubmit());
}

addEventListener("keydown", (event) => {
  if (event.key !== "/" || isTyping(event)) return;
  event.preventDefault();
  document.querySelector("[role=search] input").focus();
});
