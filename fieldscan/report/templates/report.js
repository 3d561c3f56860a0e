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
}));
const sortKeys = {
  worst: (card) => card.rank,
  best: (card) => -card.rank,
  name: (card) => card.position,
  flaws: (card) => -card.flaws,
  area: (card) => -card.area,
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

form.addEventListener("input", choose);
form.addEventListener("submit", (event) => event.preventDefault());
previous.addEventListener("click", () => show(first - pageSize));
next.addEventListener("click", () => show(first + pageSize));
// A browser restores the controls after the script has run, when one comes back to the page.
window.addEventListener("pageshow", (event) => event.persisted || choose());
choose();
list.classList.add("paged");
