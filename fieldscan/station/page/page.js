// All text from the station goes into the page through `textContent` or `append`, never as HTML.

const POLL_MS = 700;
const PATIENCE_MS = 8000;
const ROWS = 15;
const WINDOW = 100; // parts in the running reject rate
const MOST_DOTS = 300;
const MOST_FLAWS = 12;

const $ = (id) => document.getElementById(id);
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const figure = (value, digits = 2) => value?.toFixed(digits) ?? "";
const moment = (time) => new Date(time).toLocaleString();

const view = {
  state: null,
  entry: null, // the one that is shown
  rows: [],
  next: null,
  pages: [], // the `before` of each page of the history that was turned
  reviews: { good: [], flawed: [] },
  busy: false,
};
const model = () => view.state.models[Math.max($("model").selectedIndex, 0)];
const named = () => new URLSearchParams({ model: model().name });

async function ask(route, body) {
  const headers = { "Content-Type": "application/json" };
  const request = body
    ? { method: "POST", headers, body: JSON.stringify(body) }
    : { signal: AbortSignal.timeout(PATIENCE_MS) };
  const response = await fetch(new URL(`v1/${route}`, location.origin + location.pathname), request);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// Actions take turns, so that quick keys act in order, and no old answer overwrites a new one.
let turn = Promise.resolve();
function act(action) {
  turn = turn
    .then(action)
    .then(() => say("failure", ""))
    .catch((error) => say("failure", `That did not work: ${error.message}`));
}

function say(id, text) {
  $(id).textContent = text ?? "";
  $(id).hidden = !text;
}

function fill(id, rows) {
  const body = $(id).tBodies[0];
  body.replaceChildren();
  return rows.map((cells) => {
    const row = body.insertRow();
    for (const cell of cells) row.insertCell().append(cell ?? "");
    return row;
  });
}

function draw(id, shapes) {
  $(id).replaceChildren();
  for (const [tag, attributes, text = ""] of shapes) {
    const shape = $(id).appendChild(document.createElementNS($(id).namespaceURI, tag));
    for (const name in attributes) shape.setAttribute(name, attributes[name]);
    shape.textContent = text;
  }
}

// The part

async function show(id) {
  const entry = await ask(`inspections/${id}`);
  if (entry.id !== view.entry?.id) await showPictures(entry);
  if (document.activeElement !== $("label") && entry.review) $("label").value = entry.label ?? "";
  view.entry = entry;
  $("no-part").hidden = true;
  $("shown").hidden = false;
  $("status").className = `badge ${entry.status}`;
  say("status", entry.status);
  say("name", entry.part || `Entry ${entry.id}`);
  const scored = `, score ${figure(entry.score)} against a threshold of ${figure(entry.threshold)}`;
  say("facts", `Entry ${entry.id}, ${moment(entry.time)}${entry.score === null ? "" : scored}`);
  const more = entry.defects.length > MOST_FLAWS && `The worst of ${entry.defects.length} flaws:`;
  say("remarks", [entry.error, ...entry.warnings, more].filter(Boolean).join("\n"));
  for (const verdict of ["good", "flawed"]) $(verdict).ariaPressed = entry.review === verdict;
  $("flaws").hidden = !entry.defects.length;
  const cells = (flaw) => [
    ...[flaw.id, flaw.kind, flaw.label],
    ...[flaw.row, flaw.column, flaw.length, flaw.area].map((value) => figure(value, 0)),
    flaw.intensity?.toPrecision(3),
  ];
  fill("flaws", entry.defects.slice(0, MOST_FLAWS).map(cells));
  markRow();
}

// The layers are loaded first, so that no verdict ever stands above another part's picture.
async function showPictures(entry) {
  const names = entry.has_image ? ["picture"] : [];
  if (entry.has_image && entry.status !== "error") names.push("heat");
  if (entry.status === "defective") names.push("outline");
  const layers = names.map((name) =>
    Object.assign(new Image(), {
      src: `v1/inspections/${entry.id}/${name}.png`,
      alt: `The part's ${name}`,
      className: name,
    }),
  );
  const load = (layer) => new Promise((done) => (layer.onload = layer.onerror = done));
  const closeUps = entry.close_ups.map((each) => closeUp(entry, each));
  await Promise.all([...layers, ...closeUps.map((each) => each.firstChild)].map(load));
  $("close-ups").replaceChildren(...closeUps);
  $("layers").replaceChildren(...layers.filter((layer) => layer.naturalWidth));
  const lack = entry.has_image ? "The image cannot be shown." : "The image is not kept.";
  say("no-image", $("layers").querySelector(".picture") ? "" : lack);
  showLayers();
}

function closeUp(entry, { id, range, whole }) {
  const make = (tag, properties, ...children) => {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  };
  const src = `v1/inspections/${entry.id}/flaws/${id}.jpg`;
  const titles = [`Flaw ${id}${whole ? "" : ", in part"}`, "Expected", `Difference: ${range}`];
  return make(
    "figure",
    {},
    make("img", { src, alt: `Flaw ${id} from close by` }),
    make("figcaption", { className: "quiet" }, ...titles.map((title) => make("span", {}, title))),
  );
}

function showLayers() {
  for (const layer of $("layers").children) layer.hidden = $(layer.className)?.checked === false;
}

function review(verdict) {
  const seen = view.entry?.id; // a part that arrives meanwhile must not get this word
  const label = verdict === "flawed" ? $("label").value : null;
  const follows = $("follow").checked;
  if (!seen) return;
  act(async () => {
    const id = follows ? seen : view.entry.id; // after a step, which may still have been loading
    await ask(`inspections/${id}/review`, { verdict, label });
    await refresh();
    if (view.entry.id === id) await show(id);
  });
}

// The history

function filters() {
  const wanted = new URLSearchParams([...new FormData($("filters"))].filter(([, value]) => value));
  if (wanted.has("since")) wanted.set("since", new Date(`${wanted.get("since")}T00:00`).toISOString());
  if (wanted.has("until")) wanted.set("until", new Date(`${wanted.get("until")}T24:00`).toISOString());
  return wanted;
}

async function showHistory() {
  const wanted = filters();
  $("export").href = `v1/inspections.csv?${wanted}`;
  wanted.set("limit", ROWS);
  if (view.pages.length) wanted.set("before", view.pages.at(-1));
  ({ inspections: view.rows, next: view.next } = await ask(`inspections?${wanted}`));
  const cells = (entry) => [
    ...[entry.id, moment(entry.time), entry.part, entry.model_name ?? entry.model, entry.status],
    ...[figure(entry.score), [entry.review, entry.label].filter(Boolean).join(": ")],
  ];
  fill("history", view.rows.map(cells)).forEach((row, index) => {
    row.className = view.rows[index].status;
    row.dataset.id = view.rows[index].id;
  });
  markRow();
  say("no-rows", view.rows.length ? "" : view.state.latest ? "No entry matches." : "No entry yet.");
  $("newer").disabled = !view.pages.length;
  $("older").disabled = !view.next;
}

function markRow() {
  for (const row of $("history").tBodies[0].rows) row.ariaCurrent = +row.dataset.id === view.entry?.id;
}

async function turnPage(isOlder) {
  if (isOlder ? !view.next : !view.pages.length) return;
  isOlder ? view.pages.push(view.next) : view.pages.pop();
  await showHistory();
}

function step(isOlder) {
  $("follow").checked = false;
  const neighbour = () =>
    isOlder
      ? view.rows.find((row) => row.id < view.entry.id)
      : view.rows.findLast((row) => row.id > view.entry.id);
  act(async () => {
    if (view.entry && !neighbour()) await turnPage(isOlder);
    if (view.entry && neighbour()) await show(neighbour().id);
  });
}

// The reject rate

function showRate() {
  const { latest, false_alarm: expected } = model();
  const rejected = [...latest.replaceAll("e", "")].map((letter) => letter === "d");
  const rates = rejected.map((_, end) => {
    const window = rejected.slice(Math.max(end + 1 - WINDOW, 0), end + 1);
    return window.filter(Boolean).length / window.length;
  });
  const count = Math.min(rates.length, WINDOW);
  const errors = latest.slice(-WINDOW).split("e").length - 1;
  const allowed = expected + 3 * Math.sqrt((expected * (1 - expected)) / count);
  $("rate").className = rates.at(-1) > allowed ? "defective" : "";
  say("rate", count ? percent(rates.at(-1)) : "");
  say(
    "rate-facts",
    (count ? `of the last ${count}` : "This model has judged no part yet") +
      `; ${percent(expected)} is expected of good parts` +
      (errors ? `. ${errors} more could not be inspected` : "") + ".",
  );
  const drawn = rates.slice(Math.min(10, rates.length >> 1)); // the first few swing wildly
  const top = Math.min(Math.max(2 * expected, ...drawn.map((rate) => 1.1 * rate)), 1);
  const y = (rate) => 88 - (80 * rate) / top;
  const points = drawn.map((rate, at) => `${42 + (316 * at) / (drawn.length - 1 || 1)} ${y(rate)}`);
  draw("chart", [
    ["path", { d: "M42 8H358M42 88H358", class: "axis" }],
    ["path", { d: `M42 ${y(expected)}H358`, class: "expected" }],
    ["path", { d: points.length ? `M${points.join("L")}` : "" }],
    ["text", { y: 12 }, percent(top)],
    ["text", { y: 91 }, "0%"],
    ["text", { x: 42, y: 99 }, drawn.length ? `${drawn.length} parts ago` : ""],
    ["text", { x: 358, y: 99, "text-anchor": "end" }, "dashed: expected"],
  ]);
}

// Another threshold. Gross flaws score in the hundreds, so the axis is compressed away from zero.

let slid = null; // the threshold that the slider stands for, unless it is the model's

function showWhatIf() {
  const { good, flawed } = view.reviews;
  const all = [...good, ...flawed];
  $("no-reviews").hidden = all.length > 0;
  $("what-if").hidden = !all.length;
  const now = model().threshold;
  const low = Math.asinh(all.reduce((a, b) => Math.min(a, b), now) - 1);
  const high = Math.asinh(all.reduce((a, b) => Math.max(a, b), now) * 1.1 + 1);
  const place = (score) => (Math.asinh(score) - low) / (high - low);
  $("threshold").oninput = () => {
    slid = +Math.sinh(low + $("threshold").value * (high - low)).toFixed(2);
    showWhatIf();
  };
  const threshold = slid ?? now;
  if (document.activeElement !== $("threshold")) $("threshold").value = place(threshold);
  const x = (score) => 50 + 303 * place(score);
  const dots = (scores, name, y) => [
    ["text", { y: y + 3 }, name],
    ...scores.slice(-MOST_DOTS).map((score, at) => [
      "circle",
      { cx: x(score), cy: y + ((at * 7) % 13) - 6, r: 3.5, class: name },
    ]),
  ];
  draw("scores", [
    ...dots(good, "good", 18),
    ...dots(flawed, "flawed", 46),
    ["path", { d: `M${x(now)} 2V62`, class: "expected" }],
    ["path", { d: `M${x(threshold)} 2V62` }],
  ]);
  const rejects = (scores) => scores.filter((score) => score >= threshold).length;
  say(
    "outcome",
    `At ${figure(threshold)}, ${rejects(good)} of ${good.length} good parts are rejected, and ` +
      `${flawed.length - rejects(flawed)} of ${flawed.length} flawed parts pass.`,
  );
  say(
    "advice",
    `The threshold at work is ${figure(now)}. The slider changes nothing` +
      (slid === null ? "." : `; to use its value, start with --threshold ${figure(slid)}.`),
  );
}

// The model

function showModel() {
  const { name, model: fingerprint, fitting, candidate, previous } = model();
  const isFitting = Boolean(fitting?.stage);
  say("at-work", view.busy ? "Working…" : `${name} (${fingerprint}) is at work.`);
  $("fit").disabled = view.busy || isFitting || !view.state.reviews;
  $("use").disabled = $("back").disabled = view.busy || isFitting;
  $("back").hidden = !previous;
  $("fitting").hidden = !isFitting;
  say("stage-name", isFitting && `${fitting.stage}… The station goes on meanwhile.`);
  if (fitting?.total) $("progress").value = fitting.done / fitting.total;
  else $("progress").removeAttribute("value");
  say("fit-error", fitting?.error && `The fit failed: ${fitting.error}`);
  $("candidate").hidden = !candidate || isFitting;
  if (candidate) showCandidate(candidate);
}

function showCandidate(candidate) {
  say("candidate-facts", `New fit of ${moment(candidate.time)}, on ${candidate.images} good images.`);
  const lines = (group) =>
    [["good", "good ones that pass"], ["flawed", "flawed ones that are rejected"]]
      .map(([verdict, text]) => [text, group[verdict]])
      .filter(([, { parts }]) => parts)
      .map(([text, tally]) => [text, ...[tally.old, tally.new].map((n) => `${n} of ${tally.parts}`)]);
  const unused = lines(candidate.unused);
  if (!unused.length) unused.push(["none; every third of a kind is kept for this", "", ""]);
  const rows = [["Not used in the fit: a fair test", "", ""], ...unused];
  const used = rows.push(["Used in the fit: no test", "", ""]) - 1;
  fill("comparison", [...rows, ...lines(candidate.used)]).forEach((row, at) => {
    row.classList.toggle("heading", at === 0 || at === used);
    row.classList.toggle("used", at >= used);
  });
  say("fit-warnings", candidate.warnings.join("\n"));
}

function change(route, body) {
  view.busy = true;
  showModel();
  act(async () => {
    try {
      await ask(`${route}?${named()}`, body);
    } finally {
      view.busy = false;
      await refresh();
    }
  });
}

// Keeping up with the station. Each part of the page is fetched only if what it shows has changed.

const loaded = {};
async function ifChanged(name, signs, load) {
  if (loaded[name] === JSON.stringify(signs)) return;
  await load();
  loaded[name] = JSON.stringify(signs);
}

async function refresh() {
  const state = (view.state = await ask("state"));
  await ifChanged("names", state.models.map((each) => each.name), () => {
    $("model").replaceChildren(...state.models.map((each) => new Option(each.name)));
    $("models").hidden = state.models.length < 2;
  });
  say("trouble", state.trouble);
  say("disk", `Images take ${figure(state.used / 1e9)} of ${+figure(state.budget / 1e9)} GB`);
  showRate();
  showModel();
  if (!state.latest) {
    say("no-part", "No part yet. Post an image to /v1/scan, or put one in the watched folder.");
  } else if ($("follow").checked && state.latest !== view.entry?.id) await show(state.latest);
  await ifChanged("history", [state.latest, state.reviews], showHistory);
  await ifChanged("reviews", [state.reviews, model().name, model().model], async () => {
    view.reviews = await ask(`reviews?${named()}`);
    $("labels").replaceChildren(...view.reviews.labels.map((label) => new Option(label)));
    showWhatIf();
  });
}

async function poll() {
  turn = turn.then(refresh).then(
    () => document.body.classList.remove("stale"),
    (error) => {
      document.body.classList.add("stale");
      say("trouble", `The station does not answer, so this page is out of date (${error.message}).`);
    },
  );
  await turn;
  setTimeout(poll, POLL_MS);
}

const KEYS = {
  g: () => review("good"),
  f: () => review("flawed"),
  c: () => $("label").select(),
  j: () => step(true),
  k: () => step(false),
  l: () => $("follow").click(),
  o: () => $("outline").click(),
  h: () => $("heat").click(),
};
document.onkeydown = (event) => {
  if (event.target === $("label") && ["Enter", "Escape"].includes(event.key)) {
    if (event.key === "Enter") review("flawed");
    $("label").blur();
  }
  const isTyping = event.target.matches("select, input:not([type=checkbox], [type=range])");
  const action = KEYS[event.key?.toLowerCase()];
  if (!action || isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
};
$("label").onfocus = () => ($("follow").checked = false); // the part must stay while one types
$("good").onclick = KEYS.g;
$("flawed").onclick = KEYS.f;
$("outline").onchange = $("heat").onchange = showLayers;
$("follow").onchange = () => act(refresh);
$("model").onchange = () => act(() => ((slid = null), refresh()));
$("history").onpointerdown = (event) => {
  const id = event.target.closest("tr")?.dataset.id;
  if (id) $("follow").checked = false;
  if (id) act(() => show(id));
};
$("filters").oninput = () => act(() => ((view.pages = []), showHistory()));
$("filters").onsubmit = (event) => event.preventDefault();
$("older").onclick = () => act(() => turnPage(true));
$("newer").onclick = () => act(() => turnPage(false));
$("fit").onclick = () => change("fit", {});
$("use").onclick = () => change("switch", { to: model().candidate.model });
$("back").onclick = () => change("switch", { to: model().previous });
poll();
