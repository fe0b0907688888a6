// Every page works without this. It only fetches a page again and swaps one part of it in.

const REFRESH_EVERY_MS = 1000;
const MINUTE_MS = 60_000;

/**
 * @param {string} id
 * @param {string} url
 * @returns {Promise<void>}
 */
async function swap(id, url) {
  const response = await fetch(url).catch(() => undefined);
  if (response?.status === 401) return location.reload();
  if (!response?.ok) return;
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html").getElementById(id);
  const stale = document.getElementById(id);
  if (fresh && stale && !stale.isEqualNode(fresh)) stale.replaceWith(fresh);
}

/** @returns {Promise<void>} */
async function keepRefreshing() {
  const part = document.querySelector("[data-refresh]");
  if (!part) return;
  const paused = document.hidden || document.querySelector("#live:not(:checked)") || part.contains(document.activeElement);
  if (!paused) await swap(part.id, location.href);
  setTimeout(keepRefreshing, REFRESH_EVERY_MS);
}

/**
 * @param {HTMLInputElement} slider in minutes since the epoch
 * @param {HTMLInputElement} field
 * @returns {void}
 */
function travelWith(slider, field) {
  let loading = false;
  slider.addEventListener("input", async () => {
    field.value = new Date(slider.valueAsNumber * MINUTE_MS).toISOString().slice(0, 16);
    slider.ariaValueText = field.value;
    if (loading) return;
    loading = true;
    // One request at a time, ending on wherever the slider came to rest.
    for (let shown = ""; shown !== field.value; ) {
      shown = field.value;
      history.replaceState(null, "", `?at=${shown}`);
      await swap("moment", location.href);
    }
    loading = false;
  });
}

const [slider, field] = document.querySelectorAll("#travel input");
if (slider instanceof HTMLInputElement && field instanceof HTMLInputElement) travelWith(slider, field);
setTimeout(keepRefreshing, REFRESH_EVERY_MS / 4);

// So that reloading the page that says "Done" does not send its form again.
const back = document.querySelector("a#back");
if (back instanceof HTMLAnchorElement) history.replaceState(null, "", back.href);
