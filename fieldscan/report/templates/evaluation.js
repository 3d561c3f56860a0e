for (const link of document.querySelectorAll("[data-show]")) {
  link.addEventListener("click", () => {
    form.reset();
    form.elements.status.value = link.dataset.show;
    showHeat();
    choose();
  });
}

// Paper has no next page to turn to. It gets all that the filters let through, or with no filter
// every image whose verdict was wrong.
window.addEventListener("beforeprint", () => {
  const { text, status, kind } = form.elements;
  const filters = [status.value && status.selectedOptions[0].text, kind.value, text.value];
  const named = filters.filter(Boolean).join(", ");
  const wrong = (card) => card.element.matches(".escape, .false-alarm, .misplaced");
  const printed = named ? chosen : chosen.filter(wrong);
  list.replaceChildren(...printed.map((card) => card.element));
  for (const picture of list.querySelectorAll("a img")) picture.loading = "eager";
  document.getElementById("printed").textContent =
    `${named ? `Filtered by ${named}` : "Wrong verdicts"}: ${printed.length} of ${cards.length} images`;
});
window.addEventListener("afterprint", () => show(first));
