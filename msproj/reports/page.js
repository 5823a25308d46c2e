// Draws the charts, and redraws them for the state or group that the reader chooses. No figure is worked out here.
(() => {
  const NARROW = 600, LEAST_PLOT = 110, WHOLE_PLOT = {width: 620, height: 290};
  const GREY = "#BBBBBB", NEUTRAL = "#6699CC";
  const one = (selector, within = document) => within.querySelector(selector);
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  const pool = JSON.parse(one("script.pool").textContent), chooser = one("#place");
  const charts = all("figure").map((figure) => ({
    figure, follows: Boolean(figure.closest("#chosen")), measure: 0,
    ...JSON.parse(one("script.content", figure).textContent),
  }));
  window.views = {};

  // The reverse of Pool.pack.
  function unpacked({columns, texts, places}, place) {
    if (!places[place]) return [];
    const lists = places[place].map((at) => pool[at]);
    const values = columns.map((name) => {
      const own = lists.shift();
      return texts.includes(name) ? lists.shift().flatMap((length, at) => Array(length).fill(own[at])) : own;
    });
    return values[0].map((_, row) => Object.fromEntries(columns.map((name, at) => [name, values[at][row]])));
  }

  const distinct = (rows, field) => [...new Set(rows.map((row) => row[field]))];
  const layers = (spec) => [spec, ...(spec.spec ? [spec.spec] : spec.layer ?? []).flatMap(layers)];

  // A legend lists only what the place has. A state that the total adds to others gets a colour of its own.
  function narrowLegends(spec, rows) {
    for (const {color} of layers(spec).map((layer) => layer.encoding ?? {})) {
      if (!["label", "component"].includes(color?.field)) continue;
      const {domain, range} = color.scale, labels = distinct(rows, color.field);
      const known = new Map([...domain.map((label, at) => [label, range[at]]), ...Object.entries(spec.usermeta?.colours ?? {})]);
      color.scale = {domain: labels, range: labels.map((label) => known.get(label) ?? (labels.length > 1 ? GREY : NEUTRAL))};
    }
  }

  function setSlider(chart, spec, rows) {
    const slider = spec.params?.find((param) => param.bind);
    if (!slider) return;
    const years = distinct(rows, "year"), wanted = chart.year ?? slider.value;
    Object.assign(slider.bind, {min: years[0], max: years.at(-1), step: years[1] - years[0]});
    slider.value = years.reduce((best, year) => (Math.abs(year - wanted) < Math.abs(best - wanted) ? year : best));
  }

  function setMap(chart, spec, place) {
    const {title, colour} = spec.usermeta.measures[chart.measure];
    layers(spec).find((layer) => layer.encoding?.color).encoding.color = colour;
    for (const param of spec.params) param.value = {measure: chart.measure, chosen: place}[param.name];
    spec.title = title;
  }

  // On a phone, panels stand in one column and legends below, so that the text keeps its size.
  function fit(spec, room, excess) {
    const {config} = spec, plot = spec.spec ?? spec, before = plot.width;
    const columns = room > 300 && !spec.usermeta?.measures ? 2 : 1;
    Object.assign(config.legend, {orient: "bottom", direction: "vertical", columns, labelLimit: room / 2 - 45});
    Object.assign(config.axis, {labelLimit: 0.36 * room, titleLimit: room - 30});
    Object.assign(config.header, {labelLimit: room - 10, labelFontSize: 11});
    config.title.limit = room - 10;
    config.axisX = {labelOverlap: "parity"};
    if (spec.facet) {
      Object.assign(spec, {facet: spec.facet.column ?? spec.facet, columns: 1});
      spec.resolve = {...spec.resolve, axis: {x: "independent"}};
      if (typeof plot.height === "number" && plot.height === 190) plot.height = 150;
    }
    plot.width = Math.max(LEAST_PLOT, Math.min(before, room - (spec.projection ? 32 : 64)) - excess);
    if (spec.projection) {
      plot.height *= plot.width / before;
      Object.assign(config.legend, {direction: "horizontal", gradientLength: room - 80});
      spec.padding = {left: 24, right: 5, top: 5, bottom: 5};  // the legend's first label overhangs it
    }
  }

  async function draw(chart, place, room) {
    const {figure} = chart, holder = one(".chart", figure), lacking = one(".lacking", figure);
    const datasets = Object.fromEntries(Object.entries(chart.packed).map(([name, own]) => [name, unpacked(own, place)]));
    const rows = Object.values(datasets)[0], empty = rows?.length === 0;
    figure.parentElement.hidden = empty && !lacking;
    if (lacking) lacking.hidden = !empty;
    if (chart.follows && rows) one(".whose", figure.parentElement).textContent = place ? ` (${chooser.selectedOptions[0].text})` : "";
    const {rigid, scaled} = chart.spec.usermeta ?? {}, narrow = room < NARROW && !rigid && !scaled;

    holder.classList.toggle("rigid", Boolean(rigid));

    async function embed(excess) {
      const spec = structuredClone(chart.spec);
      Object.assign(spec.datasets, structuredClone(datasets));
      if (rows) setSlider(chart, spec, rows);
      if (rows && place) narrowLegends(spec, rows);
      if (rows && spec.facet && distinct(rows, "panel").length === 1) Object.assign(spec.spec, WHOLE_PLOT);
      if (spec.usermeta?.measures) setMap(chart, spec, place);
      if (narrow) fit(spec, room, excess);
      for (const {mark} of scaled && room < NARROW ? layers(spec) : []) if (mark?.fontSize) mark.fontSize *= 1.6;
      window.views[figure.id]?.finalize();
      const {view} = await vegaEmbed(holder, spec, {actions: false, renderer: "svg"});
      window.views[figure.id] = view;
      if (spec.params?.some((param) => param.bind)) view.addSignalListener("year", (_, year) => { chart.year = year; });
      if (spec.usermeta?.measures) view.addEventListener("click", (_, item) => item?.datum?.place && choose(item.datum.place));
      return Number(one("svg", holder).getAttribute("width")) - room;
    }

    holder.style.minHeight = empty ? "" : `${holder.offsetHeight}px`;  // or the page would jump
    if (empty) {
      window.views[figure.id]?.finalize();
      delete window.views[figure.id];
      holder.replaceChildren();
    } else {
      const excess = await embed(0);
      if (narrow && excess > 4) await embed(excess);
    }
    holder.style.minHeight = "";
  }

  // One pass at a time, and each draws what is wanted by then.
  let pass = Promise.resolve(), waiting = 0;
  function update() {
    delete document.body.dataset.drawn;
    waiting += 1;
    pass = pass.then(async () => {
      for (const chart of charts) {
        if (waiting > 1) break;
        const place = chart.follows ? Number(chooser.value) : 0, room = Math.min(one("h1").clientWidth, NARROW);
        const wanted = [place, room, chart.measure].join();
        if (wanted !== chart.shown) await draw(chart, place, room).catch((error) => console.error(error));
        chart.shown = wanted;
      }
      waiting -= 1;
      if (!waiting) document.body.dataset.drawn = "yes";
    });
  }

  // A number that the edge of a scrolling table cuts would read as another, so its column is blank until it is whole.
  function blankCutColumns(box, number) {
    const style = document.head.appendChild(document.createElement("style")), table = one("table", box);
    const {cells} = table.tHead?.rows[1] ?? table.rows[0], hint = table.tHead && one("#states .sideways");
    box.dataset.box = number;
    function check() {
      const edge = box.getBoundingClientRect().left, right = edge + box.clientWidth;
      const left = table.tHead ? cells[0].getBoundingClientRect().right : edge;  // the names stay in place
      const cut = [...cells].slice(1).filter((cell) => {
        const own = cell.getBoundingClientRect();
        return own.width < right - left && [left, right].some((at) => own.left < at - 3 && at + 3 < own.right);
      });
      const columns = cut.map((cell) => `[data-box="${number}"] tbody td:nth-child(${cell.cellIndex + 1})`);
      const rule = cut.length ? `@media screen { ${columns}, :is(${columns}) small { color: transparent; } }` : "";
      if (style.textContent !== rule) style.textContent = rule;
      if (hint) hint.hidden = box.scrollWidth <= box.clientWidth + 1;
    }
    box.addEventListener("scroll", check);
    const sizes = new ResizeObserver(() => requestAnimationFrame(check));
    for (const element of [box, ...cells]) sizes.observe(element);
    check();
  }
  all(".scrolls").forEach(blankCutColumns);

  function choose(place) {
    chooser.value = place;
    one("#states [aria-current]")?.removeAttribute("aria-current");
    if (Number(place)) one(`#states [data-place="${place}"]`).setAttribute("aria-current", "true");
    update();
  }

  function sortBy(heading) {
    const column = heading.cellIndex, order = new Intl.Collator(undefined, {numeric: true});
    const rising = heading.hasAttribute("aria-sort") ? heading.getAttribute("aria-sort") === "descending" : column === 0;
    one("#states [aria-sort]")?.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const compare = ({cells: {[column]: a}}, {cells: {[column]: b}}) => {
      if (column && !(a.dataset.n && b.dataset.n)) return !a.dataset.n - !b.dataset.n;  // blanks go last
      return (rising ? 1 : -1) * (column ? a.dataset.n - b.dataset.n : order.compare(a.textContent, b.textContent));
    };
    for (const body of all("#states tbody")) body.append(...all("[data-place]", body).sort(compare));
  }

  chooser?.addEventListener("change", () => choose(chooser.value));
  one("#states table")?.addEventListener("click", ({target}) => {
    const row = target.closest("[data-place]"), heading = target.closest("[scope=col]");
    if (heading) sortBy(heading);
    if (row) choose(row.dataset.place);
    if (row && target.closest("button") && one("#chosen").getBoundingClientRect().top > innerHeight - 200) one("#chosen").scrollIntoView();
  });
  one("#states thead")?.addEventListener("keydown", (event) => {
    if (!["Enter", " "].includes(event.key)) return;
    event.preventDefault();
    event.target.click();
  });
  one("#view")?.addEventListener("change", ({target}) => {
    for (const cell of all("#states [data-view]")) cell.hidden = cell.dataset.view !== target.value;
  });
  for (const chart of charts.filter(({spec}) => spec.usermeta?.measures)) {
    const menu = Object.assign(document.createElement("select"), {id: "measure", className: "controls", ariaLabel: "Measure"});
    menu.append(...chart.spec.usermeta.measures.map(({title}, at) => new Option(title, at)));
    menu.addEventListener("change", () => { chart.measure = Number(menu.value); update(); });
    one(".chart", chart.figure).before(menu);
  }

  // Paper cannot be unfolded.
  let opened = [];
  addEventListener("beforeprint", () => {
    opened = all("details:not([open], .scenario)");
    for (const details of opened) details.open = true;
  });
  addEventListener("afterprint", () => { for (const details of opened) details.open = false; });
  addEventListener("resize", update);
  update();
})();
