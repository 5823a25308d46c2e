// Draws an answer's numbers. Users' labels reach the page only as text, and never reach a chart.
"use strict";

const byId = (id) => document.getElementById(id);
const views = new Map();
let complete = null;  // the last answer that had every indicator

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function written(value, decimals, signed = false) {
  if (value === undefined) return "";
  const digits = {minimumFractionDigits: decimals, maximumFractionDigits: decimals};
  return value.toLocaleString("en", {...digits, signDisplay: signed ? "exceptZero" : "negative"}).replace("-", "−");
}

// Small counts, as in a model of shares, need decimals that large ones do not.
function decimalsOf(values, stated) {
  const largest = Math.max(...values.map(Math.abs));
  return stated || (largest >= 100 || largest === 0 ? 0 : Math.min(2 - Math.floor(Math.log10(largest)), 4));
}

function tableRows(heading, rows) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = rows.map(({name, baseline, what_if, decimals, late}) => {
    const gap = baseline === undefined || what_if === undefined ? undefined : what_if - baseline;
    const row = line("td", [name, written(baseline, decimals), written(what_if, decimals), written(gap, decimals, true)]);
    row.classList.toggle("late", Boolean(late));
    return row;
  });
  return body.length ? [line("th", [heading, "Baseline", "What if", "Difference"]), ...body] : [];
}

function fillFolded(id, items, noun) {
  const folded = byId(id);
  folded.hidden = !items.length;
  folded.querySelector("summary").textContent = `${items.length} ${noun}${items.length === 1 ? "" : "s"}`;
  folded.querySelector("ul").replaceChildren(...items.map((text) => element("li", {}, `${text}.`)));
}

// Each indicator with its two paths. One may lack years that the other has, as a median in the open group does.
function paired({baseline, what_if}) {
  const found = new Map();
  for (const [side, all] of Object.entries({baseline, what_if})) {
    for (const {name, sex, title, decimals, dated, years, values} of all) {
      const key = `${name}, ${sex}`;
      if (!found.has(key)) {
        const label = sex === "all" ? title : `${title}, ${sex}`;
        found.set(key, {key, name, title: label, dated, decimals: decimalsOf(values, decimals), points: new Map()});
      }
      const {points} = found.get(key);
      years.forEach((year, at) => points.set(year, {...points.get(year), year, [side]: values[at]}));
    }
  }
  return [...found.values()];
}

function lineRows({points, decimals}) {
  const rows = [...points.values()], room = 2 * 10 ** -decimals, middle = rows[0].baseline ?? rows[0].what_if;
  return rows.map((row) => ({...row, least: middle - room, most: middle + room}));
}

function gapRows({points, decimals}) {
  const room = 10 ** -decimals;
  return [...points.values()].map(({year, baseline, what_if}) => (
    {year, difference: what_if - baseline, least: -room, most: room}
  ));
}

// Each age group at both its ends. The open group is drawn as wide as the others.
function pyramidRows({baseline, what_if}, {sexes, ages, step}) {
  return sexes.flatMap((sex, side) => ages.flatMap((age, at) => {
    const sign = sex === "male" && sexes.length > 1 ? -1 : 1, top = age + step;
    const row = {side, top, baseline: sign * baseline[side][at], what_if: sign * what_if[side][at]};
    return [{...row, age, order: 2 * at, lower: true}, {...row, age: top, order: 2 * at + 1, lower: false}];
  }));
}

async function drawCharts(charts) {
  for (const [key, {figure, view}] of views) {
    if (charts.some((chart) => chart.key === key)) continue;
    view.finalize();
    figure.remove();
    views.delete(key);
  }
  for (const [order, {key, kind, title, rows, late}] of charts.entries()) {
    if (views.has(key)) {
      if (!late) await views.get(key).view.data("rows", rows).runAsync();
    } else {
      const figure = element("figure", {className: kind}, element("figcaption"), element("div"));
      byId("charts").append(figure);
      const spec = {...specs[kind], datasets: {rows}};
      const {view} = await vegaEmbed(figure.lastChild, spec, {actions: false, renderer: "svg"});
      views.set(key, {figure, view});
    }
    const {figure} = views.get(key);
    figure.classList.toggle("late", Boolean(late));
    figure.style.order = order;
    figure.firstChild.textContent = title;
  }
}

async function showResults({numbers, area, version, name, date, warnings, new_warnings, notes}, outline) {
  const shown = JSON.stringify([area, version]);
  if (!numbers.partial) complete = {shown, what_if: numbers.what_if};
  else if (complete?.shown !== shown) return;
  // Indicators that are still to come keep their last numbers, and fade if that lasts.
  const late = complete.what_if.filter((old) => !numbers.what_if.some(({name}) => name === old.name));
  const occurs = ({name, points}) => name === "population" || [...points.values()].some((at) => at.baseline || at.what_if);
  const series = paired({baseline: numbers.baseline, what_if: [...numbers.what_if, ...late]}).filter(occurs);
  series.forEach((one) => { one.late = late.some(({name}) => name === one.name); });
  const [people] = series, {dates, step, sexes, ages} = outline;
  const end = people.points.get(date), gap = written(end.what_if - end.baseline, people.decimals, true);
  byId("status").textContent = `${name === "everyone" ? "Population" : name} in ${date}: `
    + `${written(end.what_if, people.decimals)} (${gap} against the baseline)`;
  byId("shown").textContent = name === "everyone" ? "Everyone" : name;

  // Rates and events belong to a step: as for a control, the one that starts at the date; or else the last.
  const from = Math.min(date, dates.at(-2)), period = `${from}–${+(from + step).toFixed(6)}`;
  const part = (heading, year, dated) => tableRows(heading, series.filter((one) => Boolean(one.dated) === dated)
    .map(({title, points, decimals, late}) => ({name: title, decimals, late, ...points.get(year)})));
  byId("headline").replaceChildren(...part(`${date}`, date, true), ...part(period, from, false));
  const {heading, count, rows} = numbers.states, states = byId("by-state");
  states.hidden = count < 2;
  states.firstChild.textContent = `Population in ${date}`
    + (rows.length < count ? `: the ${rows.length} of ${written(count, 0)} that change most` : "");
  const decimals = decimalsOf(rows.map((row) => row.baseline));
  states.querySelector("table").replaceChildren(...tableRows(heading, rows.map((row) => ({...row, decimals}))));
  if (!numbers.partial) {
    fillFolded("warnings", warnings, "warning");
    if (new_warnings) byId("warnings").open = true;
    fillFolded("notes", notes, "note");
  }

  const charts = series.map((one) => ({...one, kind: "lines", rows: lineRows(one)}));
  const beside = [{key: "gap", kind: "gap", title: "Population, less the baseline's", rows: gapRows(people)}];
  if (ages) {
    const title = `Ages to ${ages.at(-1)}+ in ${date}${sexes.length > 1 ? ", males left" : ""}`;
    beside.push({key: "pyramid", kind: "pyramid", title, rows: pyramidRows(numbers.pyramid, outline)});
  }
  charts.splice(1, 0, ...beside);
  await drawCharts(charts);
}
