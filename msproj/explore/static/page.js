// The controls, and the exchange with the server. The settings live here, so no fault in the scenario can lose them.
"use strict";

const token = new URLSearchParams(location.search).get("token");
const PATIENCE = 250;  // ms that a run may take before a newer request overtakes it, and the old numbers fade
const WATCH_EVERY = 700;  // ms
const GONE = "msproj explore has stopped, so these numbers are the last that it gave.";

const kept = JSON.parse(sessionStorage.getItem(token)) ?? {};
const asked = {area: [], year: null, date: null, settings: [], ...kept};
const page = Math.floor(Math.random() * 2 ** 48);
const pickedPairs = new Set();
let version = null;  // of the files behind the outline
let watched = null;  // the version of the files behind the last answer, which may have been an error
let serial = 0, outline = null, panel = null, panelKey = null, rows = [];
let quick = 0, sentAt = null, queued = null, fading = null, drawing = Promise.resolve(), latest = null, savable = false;

async function call(path, body) {
  const options = body && {method: "POST", headers: {"Content-Type": "application/json"}, body: JSON.stringify(body)};
  try {
    return await (await fetch(`${path}?token=${token}`, options)).json();
  } catch {
    return {errors: [GONE], gone: true};
  }
}

// While a slider is dragged, short runs finish and are drawn; a long one is overtaken. A `hurried` request gets the
// people first, and the other indicators follow when nothing newer is waiting.
function ask(hurried = false) {
  quick = Number(hurried);
  sessionStorage.setItem(token, JSON.stringify(asked));
  document.body.dataset.settled = "no";
  byId("save").disabled = true;
  clearTimeout(queued);
  queued = setTimeout(send, sentAt === null ? 0 : sentAt + PATIENCE - performance.now());
}

async function send() {
  clearTimeout(queued);
  queued = null;
  sentAt = performance.now();
  fading ??= setTimeout(() => document.body.classList.add("working"), 2 * PATIENCE);
  const own = ++serial, answer = await call("run", {page, serial: own, version, quick, ...asked});
  if (own !== serial) return;
  sentAt = null;
  clearTimeout(fading);
  fading = null;
  document.body.classList.remove("working");
  show(answer, queued === null);
  if (queued !== null) send();
  else if (answer.numbers?.partial) ask();
}

// An answer that is not `current` has numbers worth drawing, but must not move the controls back.
function show(answer, current) {
  if (answer.outline) {
    showOutline(answer.outline);
    version = answer.version;
  }
  watched = answer.version ?? watched;
  showErrors(answer.errors ?? [GONE]);
  if (current && answer.panel) showControls(answer);
  if (current) showSettings(answer.settings);
  savable = Boolean(answer.changed);
  byId("save").disabled = !(current && savable);
  latest = answer;
  drawing = drawing.then(async () => {
    if (answer === latest && answer.numbers) await showResults(answer, outline);
    if (answer === latest && queued === null && sentAt === null) document.body.dataset.settled = "yes";
  }).catch((error) => showErrors([`the charts could not be drawn: ${error.message}`]));
}

function showErrors(errors) {
  document.body.classList.toggle("failed", errors.length > 0);
  byId("errors").replaceChildren(...errors.map((text) => element("li", {}, `Error: ${text}`)));
  if (errors.length) byId("status").textContent = outline ? "The numbers below are from before this error." : "";
}

function showOutline(given) {
  outline = given;
  panelKey = null;
  document.title = `${given.title}: what if`;
  byId("title").textContent = given.title;
  byId("about").textContent = `What if the assumptions of ${given.file} were different? A change builds up from `
    + `${given.dates[0]} to its target year, and then stays.`
    + (given.uncertain ? " This is the central projection: for intervals, save a variant and run it with --draws." : "");
  byId("year").replaceChildren(...given.dates.slice(0, -1).map((year) => new Option(year, year)));
  byId("date").replaceChildren(...given.dates.map((year) => new Option(year, year)));
  byId("areas").replaceChildren(...given.dimensions.map(({name, heading, labels}) => {
    const options = labels.map(({id, text, grouping}) => new Option(grouping ? `${text} (${grouping})` : text, id));
    const select = element("select", {onchange: chooseArea}, new Option("All", ""), ...options);
    select.setAttribute("aria-label", name);
    return element("label", {}, heading, select);
  }));
}

function chooseArea() {
  asked.area = [...byId("areas").querySelectorAll("select")].filter((one) => one.value).map((one) => +one.value);
  askForControls();
}

// Until they come, the sliders are still those of the last choice.
function askForControls() {
  byId("sliders").inert = true;
  ask();
}

function showControls(answer) {
  ({area: asked.area, year: asked.year} = answer);
  byId("year").value = answer.year;
  byId("date").value = answer.date;
  for (const select of byId("areas").querySelectorAll("select")) {
    select.value = answer.area.find((id) => [...select.options].some((option) => option.value === `${id}`)) ?? "";
  }
  panel = {...answer.panel, year: answer.year};
  const key = JSON.stringify([answer.area, answer.year]);
  if (key !== panelKey) buildSliders();
  panelKey = key;
  byId("sliders").inert = false;
  rows.forEach((row) => row.refresh());
}

function buildSliders() {
  const isShown = ({id}) => pickedPairs.has(id) || settingOf(id);
  const sliders = [...panel.sliders, ...panel.pairs.filter(isShown).map((pair) => ({...panel.pair, ...pair}))];
  rows = sliders.map((slider) => sliderRow(slider, panel.year));
  byId("sliders").replaceChildren(...sliders.flatMap(({section}, at) => (
    section === sliders[at - 1]?.section ? [rows[at].node] : [element("h2", {}, section), rows[at].node]
  )));
  const others = panel.pairs.filter((pair) => !isShown(pair)).map(({id, title}) => new Option(title, id));
  byId("pairs").replaceChildren(new Option("Add a control for one move…", ""), ...others);
  byId("pairs").hidden = !others.length;
  byId("remarks").replaceChildren(...panel.remarks.map((text) => element("li", {}, text)));
}

const settingOf = (id) => asked.settings.find((setting) => setting.control === id);

// Without a value, the control goes back to rest.
function set(control, year, value) {
  const others = asked.settings.filter((setting) => setting.control !== control), old = settingOf(control);
  if (value === undefined) asked.settings = others;
  else if (old) Object.assign(old, {year, value});
  else asked.settings.push({control, year, value});
  settingsChanged(true);
}

function settingsChanged(hurried) {
  rows.forEach((row) => row.refresh());
  byId("saved").replaceChildren();  // the file is no longer what the page shows
  ask(hurried);
}

function sliderRow({id, name, title, unit, disabled, rest, min, max, step, caution}, year) {
  const label = element("label", {htmlFor: `control-${id}`}, title), small = element("small");
  if (disabled) {
    small.textContent = `Not available: ${disabled}`;
    return {node: element("div", {className: "slider off"}, label, small), refresh() {}};
  }
  const decimals = Math.max(0, -Math.round(Math.log10(step))), isShare = unit.startsWith("%");
  wordings.set(id, {name, unit});
  const range = element("input", {type: "range", id: `control-${id}`, min, max, step});
  const number = element("input", {type: "number", step: "any"});
  number.setAttribute("aria-label", `${title}, in ${unit}`);
  const node = element("div", {className: "slider"}, label, range, number, small);
  // The baseline seldom lies on one of the slider's stops, so the nearest stands for it.
  range.oninput = () => set(id, year, Math.abs(range.valueAsNumber - rest) < step / 2 ? undefined : range.valueAsNumber);
  number.onchange = () => {
    number.setCustomValidity(number.validity.badInput ? "Give a number, such as 1.75." : "");
    if (number.reportValidity()) set(id, year, number.value === "" ? undefined : number.valueAsNumber);
  };
  function refresh() {
    const setting = settingOf(id), value = setting?.value ?? +rest.toFixed(decimals);
    range.value = value;
    if (document.activeElement !== number || !number.value) number.value = value;
    node.classList.toggle("moved", Boolean(setting));
    const base = isShare ? "% of the baseline." : `Baseline in ${year}: ${written(rest, decimals)} ${unit}.`;
    small.textContent = [base, setting && setting.year !== year && `Set for ${setting.year}.`, caution]
      .filter(Boolean).join(" ");
  }
  refresh();
  return {node, refresh};
}

// While the scenario has a fault, the server cannot describe the settings, so each control's words are kept here.
const wordings = new Map(JSON.parse(sessionStorage.getItem(`${token} words`)));

function showSettings(described = []) {
  sessionStorage.setItem(`${token} words`, JSON.stringify([...wordings].filter(([control]) => settingOf(control))));
  const items = asked.settings.map(({control, year, value}) => {
    const {name, unit} = wordings.get(control) ?? {name: "A control", unit: ""};
    const own = {text: `${name}: ${value}${unit.startsWith("%") ? "" : " "}${unit} by ${year}`};
    const {text, left_out} = described.find((one) => one.control === control) ?? own;
    const reset = element("button", {className: "link", onclick: () => set(control)}, "Reset");
    reset.setAttribute("aria-label", `Reset ${text}`);
    const words = element("span", {}, left_out ? `${text}. Left out: ${left_out}` : text);
    return element("li", {className: left_out ? "left-out" : ""}, words, reset);
  });
  byId("settings").replaceChildren(...(items.length ? items : [element("li", {}, "None: this is the baseline.")]));
  byId("reset").disabled = !items.length;
}

async function save() {
  byId("save").disabled = true;
  const {saved, errors} = await call("save", {version, settings: asked.settings});
  byId("save").disabled = !savable || sentAt !== null;
  byId("saved").replaceChildren(...(saved ? [
    element("p", {}, `Saved ${saved.file}. For its tables, run:`),
    element("pre", {}, saved.command),
    element("details", {}, element("summary", {}, "The file"), element("pre", {}, saved.text)),
  ] : errors.map((text) => element("p", {}, `Not saved: ${text}`))));
  byId("saved").scrollIntoView({block: "nearest"});
}

async function watch() {
  if (sentAt === null && queued === null) {
    const answer = await call("version");
    if (answer.gone) return showErrors(answer.errors);
    if (answer.version !== watched && sentAt === null) ask();
  }
  setTimeout(watch, WATCH_EVERY);
}

byId("year").onchange = () => {
  asked.year = +byId("year").value;
  askForControls();
};
byId("date").onchange = () => {
  asked.date = +byId("date").value;
  ask();
};
byId("pairs").onchange = () => {
  pickedPairs.add(+byId("pairs").value);
  buildSliders();
};
byId("reset").onclick = () => {
  asked.settings = [];
  settingsChanged(false);
};
byId("save").onclick = save;
ask();
watch();
