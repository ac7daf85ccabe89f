"use strict";
const lines = [...document.querySelectorAll("tr[data-tags]")]; // candidates, and rankings
const counts = [...document.querySelectorAll("[data-filter]")];
const search = document.getElementById("search");
const collator = new Intl.Collator("en", { numeric: true });
let chosenTag = "";

function filter() {
  const words = search.value.toLowerCase().split(/\s+/);
  for (const line of lines) {
    const content = line.textContent.toLowerCase();
    const chosen = ["", ...line.dataset.tags.split("|")].includes(chosenTag);
    line.hidden = !(chosen && words.every((word) => content.includes(word)));
  }
  const shown = lines.filter((line) => !line.hidden);
  const rows = new Set(shown.map((line) => line.dataset.row));
  for (const card of document.querySelectorAll("article[data-row]")) card.hidden = !rows.has(card.dataset.row);
  for (const count of counts) count.setAttribute("aria-pressed", count.dataset.filter === chosenTag);
  document.getElementById("shown").textContent = shown.length < lines.length ? `${shown.length} of ${lines.length}` : "";
}

// A second click on a count shows everything again.
function choose(count) {
  chosenTag = count.dataset.filter === chosenTag ? "" : count.dataset.filter;
  filter();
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
for (const count of counts) count.addEventListener("click", () => choose(count));
