"use strict";
const items = [...document.querySelectorAll("[data-tags]")]; // experiments, and rows of the overview
const search = document.getElementById("search");
const outcome = document.getElementById("outcome");
const collator = new Intl.Collator("en", { numeric: true });

// A card is found by its heading and its decisions, since its other words are on every card.
function wordsOf(item) {
  const parts = item.matches("tr") ? [item] : [...item.querySelectorAll("h3, .calls")];
  return parts.map((part) => part.textContent.toLowerCase()).join(" ");
}

function filter() {
  const words = search.value.toLowerCase().split(/\s+/);
  for (const item of items) {
    const content = wordsOf(item);
    const chosen = ["", ...item.dataset.tags.split("|")].includes(outcome.value);
    item.hidden = !(chosen && words.every((word) => content.includes(word)));
    const details = document.querySelector(`article[data-row="${item.dataset.row}"]`);
    if (details) details.hidden = item.hidden;
  }
  const shown = items.filter((item) => !item.hidden).length;
  document.getElementById("shown").textContent = shown < items.length ? `${shown} of ${items.length}` : "";
}

// Rows without a number go last in either direction.
function compare(a, b, sign) {
  const [x, y] = [a.dataset.value, b.dataset.value];
  if (x === undefined) return sign * collator.compare(a.textContent, b.textContent);
  return x === "" || y === "" ? (x === "") - (y === "") : sign * (Number(x) - Number(y));
}

function sort(header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const column = header.cellIndex;
  const body = header.closest("table").tBodies[0];
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  body.append(...[...body.rows].sort((a, b) => compare(a.cells[column], b.cells[column], sign)));
}

for (const header of document.querySelectorAll("#overview th")) header.addEventListener("click", () => sort(header));
search.addEventListener("input", filter);
outcome.addEventListener("change", filter);
