"use strict";
const list = document.getElementById("cards");
const form = document.getElementById("controls");
const previous = document.getElementById("previous");
const next = document.getElementById("next");
const pageSize = Number(list.dataset.pageSize);

const searchable = (text) => text.normalize().toLowerCase();
const cards = Array.from(list.children, (element, rank) => ({
  element,
  rank,
  name: searchable(element.querySelector("h3").textContent),
  kinds: element.dataset.kinds.split("|"),
  position: Number(element.dataset.position),
  flaws: Number(element.dataset.flaws),
  area: Number(element.dataset.area),
  inspected: Number(element.dataset.inspected),
}));
const sortKeys = {
  worst: (card) => card.rank,
  best: (card) => -card.rank,
  name: (card) => card.position,
  flaws: (card) => -card.flaws,
  area: (card) => -card.area,
  inspected: (card) => card.inspected,
};
let chosen = cards;
let first = 0;

function choose() {
  const { text, status, kind, order } = Object.fromEntries(new FormData(form));
  const part = searchable(text);
  const key = sortKeys[order];
  chosen = cards
    .filter((card) => card.name.includes(part))
    .filter((card) => !status || card.element.classList.contains(status))
    .filter((card) => !kind || card.kinds.includes(kind))
    .sort((a, b) => key(a) - key(b));
  show(0);
}

function show(start) {
  first = start;
  const page = chosen.slice(first, first + pageSize);
  const [from, to, total] = [first + 1, first + page.length, chosen.length].map((number) =>
    number.toLocaleString("en"),
  );
  list.replaceChildren(...page.map((card) => card.element));
  document.getElementById("shown").value = page.length ? `${from}–${to} of ${total}` : "No match";
  previous.disabled = first === 0;
  next.disabled = first + pageSize >= chosen.length;
  window.scrollTo(0, Math.min(window.scrollY, list.offsetTop - form.offsetHeight));
}

function showHeat() {
  document.body.classList.toggle("hot", Boolean(form.elements.heat?.checked));
}

function pick(position) {
  const card = cards.find((card) => card.position === position);
  if (!chosen.includes(card)) {
    for (const filter of ["text", "status", "kind"]) form.elements[filter].value = "";
    choose();
  }
  show(pageSize * Math.floor(chosen.indexOf(card) / pageSize));
  for (const other of cards) other.element.classList.toggle("picked", other === card);
  card.element.scrollIntoView({ block: "center" });
}

form.addEventListener("input", ({ target }) => (target.name === "heat" ? showHeat() : choose()));
document.getElementById("scores")?.addEventListener("click", ({ target }) => {
  if (target.dataset.position) pick(Number(target.dataset.position));
});
form.addEventListener("submit", (event) => event.preventDefault());
previous.addEventListener("click", () => show(first - pageSize));
next.addEventListener("click", () => show(first + pageSize));
// A browser restores the controls after the script has run, when one comes back to the page.
window.addEventListener("pageshow", (event) => event.persisted || choose());
window.addEventListener("pageshow", showHeat);
window.addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details")) details.open = true;
});
choose();
list.classList.add("paged");
