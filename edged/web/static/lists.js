// The buttons that change the household's lists, and the parts of a page that show them.
"use strict";

const RENEW_EVERY_MS = 1500;
const refusal = document.querySelector("#refusal");
let renewals = 0;

// Returns whether the edge has made the change. If not, the page says why.
async function changeList(method, address) {
  const answer = await fetch(address, { method, referrerPolicy: "same-origin" }).catch(() => null);
  refusal.textContent = answer ? await answer.text() : "The edge does not answer.";
  refusal.hidden = Boolean(answer?.ok);
  await renew();
  return Boolean(answer?.ok);
}

// The edge makes the page again, and only its live parts are taken, so a video that is playing plays on.
async function renew() {
  const turn = ++renewals;
  const text = await fetch(location.href).then((answer) => answer.text()).catch(() => "");
  if (turn !== renewals) return;
  const page = new DOMParser().parseFromString(text, "text/html");
  const focused = document.activeElement?.dataset?.address;
  for (const part of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (!fresh || fresh.outerHTML === shown.get(part.id)) continue;
    const hadFocus = part.contains(document.activeElement);
    shown.set(part.id, fresh.outerHTML);
    part.replaceWith(fresh);
    if (hadFocus) [...fresh.querySelectorAll("button")].find((button) => button.dataset.address === focused)?.focus({ preventScroll: true });
    showProgress();
  }
}

const shown = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.outerHTML]));

addEventListener("click", async ({ target }) => {
  const button = target.closest("button[data-method]");
  if (!button) refusal.hidden = true;
  else if (await changeList(button.dataset.method, button.dataset.address)) button.dispatchEvent(new Event("changed"));
});

(async () => {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, RENEW_EVERY_MS));
    if (!document.hidden && document.querySelector("[data-busy]")) await renew();
  }
})();
