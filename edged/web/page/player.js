"use strict";

const player = document.querySelector("#player");
const video = player.querySelector("video");
const problem = player.querySelector("[role=alert]");

document.querySelector("ul").addEventListener("click", (event) => {
  const link = event.target.closest("a");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  document.querySelector("[aria-current]")?.removeAttribute("aria-current");
  link.setAttribute("aria-current", "true");
  player.querySelector("h2").textContent = link.querySelector("b").textContent;
  player.hidden = false;
  problem.hidden = true;
  video.src = link.href;
  video.play().catch(() => {}); // the error event says why
  player.scrollIntoView({ block: "nearest" });
});

video.addEventListener("error", async () => {
  const address = video.src;
  const reason = await explain(address).catch(() => "The edge does not answer.");
  if (video.src !== address) return;
  problem.textContent = reason;
  problem.hidden = false;
});

// A video element hides the edge's answer. HEAD recalls it, and unlike a second GET it starts no fetch.
async function explain(address) {
  const answer = await fetch(address, { method: "HEAD" });
  const failure = answer.headers.get("Edged-Failure");
  if (failure) return `This video cannot be played: ${failure}.`;
  if (!answer.ok) return "This video is no longer in the catalog.";
  const type = answer.headers.get("Content-Type");
  const format = type.includes("dash") ? "DASH" : type.includes("mpegurl") ? "this HLS stream" : "this video";
  return `This browser cannot play ${format}. Open ${address} in VLC, mpv or Kodi.`;
}
