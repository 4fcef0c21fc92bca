// Residuals on one axis of UTC. The page holds every point, and draws those that the screen can tell apart.
{
  const MOST_DRAWN = 3000; // beyond this, one point of each source stands for all those in its cell
  const MOST_REJECTED_DRAWN = 20000;
  const CELL_PX = 3;
  const HEIGHT_PX = 170;
  const WIDEST_MARGIN_MS = 30000;
  const MARKERS = ["circle", "square", "triangle", "diamond", "inverted_triangle", "hex"];
  const SIZES_PX = [5, 5, 7, 9, 7, 6];
  const FRAME = { sizing_mode: "stretch_width", min_border_left: 80, min_border_right: 12 };
  const field = (name) => ({ field: name });
  const utc = (ms) => `${new Date(Math.round(ms)).toISOString().replace("T", " ").replace(/(\.000)?Z/, "")} UTC`;

  function firstFrom(times, ms) {
    let [low, high] = [0, times.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (times[middle] < ms) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  // A range that moves with another. Two plots that are shown apart cannot share one.
  function linked(range) {
    const own = new Bokeh.Range1d({ start: range.start, end: range.end, min_interval: 100 });
    for (const [from, to] of [[range, own], [own, range]]) from.change.connect(() => to.setv({ start: from.start, end: from.end }));
    return own;
  }

  // One kind of data, or one component of it.
  class Panel {
    constructor(data, view) {
      Object.assign(this, { data, view, times: data.steps_ms, zoomed: false });
      for (let row = 1; row < this.times.length; row++) this.times[row] += this.times[row - 1];
      this.selected = new Set();
      this.drawn = new Bokeh.ColumnDataSource({ data: this.columns([]) });
      this.rings = new Bokeh.ColumnDataSource({ data: { x: [], y: [] } });
      this.range = new Bokeh.Range1d({ start: -1, end: 1 });
      this.heading = odp.element("p", { className: "heading" });
      this.figure = this.makeFigure();
    }

    makeFigure() {
      const { data, view } = this;
      const axes = { x_range: linked(view.range), y_range: this.range, x_axis_type: "datetime" };
      const figure = odp.figure({ ...FRAME, ...axes, frame_height: HEIGHT_PX });
      figure.yaxes[0].axis_label = new Bokeh.PlainText({ text: data.unit });
      figure.xaxes[0].formatter = new Bokeh.DatetimeTickFormatter({
        ...{ days: "%b %d", months: "%b %Y", hours: "%H:%M", hourmin: "%H:%M", minutes: "%H:%M" },
        ...{ minsec: "%H:%M:%S", seconds: "%H:%M:%S", milliseconds: "%H:%M:%S.%3N" },
      });
      figure.hspan([0], { line_color: odp.grey });
      for (const mark of view.marks.filter((each) => each.row < 2)) {
        figure.vspan([mark.start_ms], { line_color: mark.row ? odp.grey : odp.ink, line_dash: mark.row ? "dotted" : "dashed" });
      }
      const at = { x: field("x"), y: field("y") };
      const look = { marker: field("marker"), size: field("size"), fill_color: field("colour"), line_color: field("edge") };
      const points = figure.scatter({ ...at, ...look, fill_alpha: 0.8, line_width: 1.6, source: this.drawn });
      figure.scatter({ ...at, size: 11, fill_color: null, line_color: odp.ink, source: this.rings });
      const tooltips = (_, { index }) => this.tooltip(this.drawn.data.row[index]);
      const wheel = new Bokeh.WheelZoomTool({ dimensions: "width", speed: 1 / 300 });
      this.pan = new Bokeh.PanTool({ dimensions: "width" });
      this.box = new Bokeh.BoxSelectTool({ renderers: [] });
      figure.add_tools(this.pan, this.box, wheel, new Bokeh.HoverTool({ renderers: [points], tooltips, limit: 2 }));
      figure.toolbar.setv({ active_scroll: wheel, active_drag: this.pan });
      figure.on_event("selectiongeometry", ({ geometry, final }) => final && this.boxed(geometry));
      figure.on_event("tap", ({ x, y }) => this.tapped(x, y));
      return figure;
    }

    get values() {
      return this.view.prefit ? this.data.prefit : this.data.postfit;
    }

    // A rejected point beyond the scale is drawn at its edge.
    place(row) {
      const [value, { start, end }] = [this.values[row], this.range];
      const inset = 0.025 * (end - start);
      return this.data.used[row] ? value : Math.min(Math.max(value, start + inset), end - inset);
    }

    rowsBetween(startMs, endMs) {
      const [rows, { sources }, { hidden }] = [[], this.data, this.view];
      const end = firstFrom(this.times, endMs + 1e-3);
      for (let row = firstFrom(this.times, startMs); row < end; row++) if (!hidden[sources[row]]) rows.push(row);
      return rows;
    }

    draw() {
      const [{ start, end }, { used }, values] = [this.view.range, this.data, this.values];
      const rows = this.rowsBetween(start, end);
      let [low, high, squares, count] = [0, 0, 0, 0];
      for (const row of rows) if (used[row]) (squares += values[row] ** 2), count++;
      for (const row of rows) {
        if (used[row] || this.view.scaleToRejected || !count) {
          low = Math.min(low, values[row]);
          high = Math.max(high, values[row]);
        }
      }
      const margin = 0.1 * (high - low) || 1;
      if (!this.zoomed) this.range.setv({ start: low - margin, end: high + margin });
      this.drawn.data = this.columns(this.thinned(rows, rows.length - count <= MOST_REJECTED_DRAWN));
      const ringed = this.thinned([...this.selected], false);
      this.rings.data = { x: ringed.map((row) => this.times[row]), y: ringed.map((row) => this.place(row)) };
      const rms = count ? `, RMS ${Math.sqrt(squares / count).toPrecision(3)} ${this.data.unit}` : "";
      const rejected = rows.length > count ? `, and ${(rows.length - count).toLocaleString("en")} rejected` : "";
      const figures = `${count.toLocaleString("en")} points in view${rms}${rejected}`;
      this.heading.replaceChildren(odp.element("b", {}, this.data.name), ` ${figures}`);
    }

    thinned(rows, keepRejected) {
      if (rows.length <= MOST_DRAWN) return rows;
      const [{ start, end }, { used, sources }] = [this.view.range, this.data];
      const [across, down] = [Math.ceil(this.view.widthPx / CELL_PX), Math.ceil(HEIGHT_PX / CELL_PX)];
      const [perMs, perUnit, bottom] = [across / (end - start), down / (this.range.end - this.range.start), this.range.start];
      const [taken, values] = [new Uint32Array((across + 1) * (down + 1)), this.values];
      return rows.filter((row) => {
        if (keepRejected && !used[row]) return true;
        const level = Math.floor(((used[row] ? values[row] : this.place(row)) - bottom) * perUnit);
        const column = Math.floor((this.times[row] - start) * perMs);
        if (level < 0 || level > down || column < 0 || column > across) return false;
        const [cell, bit] = [column * (down + 1) + level, 1 << (used[row] ? 1 + (sources[row] % 30) : 0)];
        return !(taken[cell] & bit) && (taken[cell] |= bit);
      });
    }

    columns(rows) {
      const { used, sources } = this.data;
      rows = [...rows.filter((row) => used[row]), ...rows.filter((row) => !used[row])];
      return {
        row: rows,
        x: rows.map((row) => this.times[row]),
        y: rows.map((row) => this.place(row)),
        marker: rows.map((row) => (used[row] ? MARKERS[sources[row] % MARKERS.length] : "x")),
        size: rows.map((row) => (used[row] ? SIZES_PX[sources[row] % MARKERS.length] : 10)),
        colour: rows.map((row) => odp.colour(sources[row])),
        edge: rows.map((row) => (used[row] ? null : odp.alert)),
      };
    }

    tooltip(row) {
      const { data } = this;
      const figure = (value) => `${value.toPrecision(4)} ${data.unit}`;
      const pass = data.passes[row];
      return odp.tooltip(`${this.view.sources[data.sources[row]]}${data.used[row] ? "" : ", rejected"}`, [
        ["Time", utc(this.times[row])],
        ...(data.pass_names.length ? [["Pass", data.pass_names[pass]]] : []),
        ["Post-fit", `${figure(data.postfit[row])} (${(data.postfit[row] / data.sigmas[row]).toFixed(1)} σ)`],
        ["Pre-fit", figure(data.prefit[row])],
      ]);
    }

    boxed({ x0, x1, y0, y1 }) {
      const [start, end, low, high] = [Math.min(x0, x1), Math.max(x0, x1), Math.min(y0, y1), Math.max(y0, y1)];
      if (this.view.selecting) {
        for (const row of this.rowsBetween(start, end)) {
          if (low <= this.place(row) && this.place(row) <= high) this.selected.add(row);
        }
        this.view.selectionChanged();
      } else if (start < end && low < high) {
        this.zoomed = true;
        this.range.setv({ start: low, end: high });
        this.view.range.setv({ start, end });
      }
    }

    // A click takes the nearest point into the selection, or out of it.
    tapped(x, y) {
      const perMs = this.view.widthPx / (this.view.range.end - this.view.range.start);
      const perUnit = HEIGHT_PX / (this.range.end - this.range.start);
      let [nearest, leastPx] = [null, 8];
      for (const row of this.rowsBetween(x - leastPx / perMs, x + leastPx / perMs)) {
        const apartPx = Math.hypot((this.times[row] - x) * perMs, (this.place(row) - y) * perUnit);
        if (apartPx < leastPx) [nearest, leastPx] = [row, apartPx];
      }
      if (nearest === null) return;
      if (!this.selected.delete(nearest)) this.selected.add(nearest);
      this.view.selectionChanged();
    }

    // A span of time for each run of selected points of one source and pass, which holds no other point.
    *spans() {
      const { sources, passes, counts_s } = this.data;
      for (const source of new Set([...this.selected].map((row) => sources[row]))) {
        const own = [];
        for (let row = 0; row < sources.length; row++) if (sources[row] === source) own.push(row);
        // Edits come before compression, so the span of a compressed point must hold its whole count.
        const reach = (row, next) => {
          const gap = next === undefined ? Infinity : Math.abs(this.times[next] - this.times[row]);
          const free = gap - 500 * (counts_s[next] ?? 0);
          const wanted = counts_s[row] ? 500 * counts_s[row] : Math.min(gap / 2, WIDEST_MARGIN_MS);
          return Math.max(free > 0 ? Math.min(wanted, free) : Math.min(wanted, gap / 2), 1);
        };
        for (let first = 0; first < own.length; first++) {
          if (!this.selected.has(own[first])) continue;
          let last = first;
          while (this.selected.has(own[last + 1]) && passes[own[last + 1]] === passes[own[first]]) last++;
          const start = this.times[own[first]] - reach(own[first], own[first - 1]);
          yield { source, start, end: this.times[own[last]] + reach(own[last], own[last + 1]), time: this.times[own[first]] };
          first = last;
        }
      }
    }
  }

  function editLines(view) {
    const [tables, names] = [new Map(), new Set(view.edit_names)];
    for (const panel of view.panels) {
      const { edit_table, edit_key, edit_type } = panel.data;
      for (const { source, start, end, time } of panel.spans()) {
        const lines = [`start = "${utc(start)}"`, `end = "${utc(end)}"`, `${edit_key} = [${JSON.stringify(view.sources[source])}]`];
        if (edit_type) lines.push(`types = ["${edit_type}"]`);
        const body = lines.join("\n");
        if (tables.has(body)) continue; // the other component of an image
        const stamp = new Date(time).toISOString().slice(0, 19).replace(/[-:]/g, "");
        const stem = [view.sources[source].toLowerCase().replace(/\W/g, ""), edit_type, stamp].filter(Boolean).join("_");
        let name = stem;
        for (let number = 2; names.has(name); number++) name = `${stem}_${number}`;
        names.add(name);
        tables.set(body, `[${edit_table}.${name}]\n${body}\n`);
      }
    }
    return [...tables.values()].join("\n");
  }

  // Flybys, burns and other thrusting, on the same axis. Names that would overlap wait for a closer view.
  function timeline(view) {
    const rows = [...new Set(view.marks.map((mark) => mark.row))].sort();
    const y_range = new Bokeh.Range1d({ start: rows.length - 0.4, end: -0.6 });
    const options = { ...FRAME, x_range: linked(view.range), y_range, x_axis_type: null, frame_height: 20 * rows.length };
    const figure = odp.figure({ ...options, outline_line_color: null });
    for (const grid of [...figure.xgrids, ...figure.ygrids]) grid.visible = false;
    const titles = new Map(rows.map((row, place) => [place, ["flybys", "burns", "thrusting"][row]]));
    figure.yaxes[0].setv({ ticker: new Bokeh.FixedTicker({ ticks: [...titles.keys()] }), major_label_overrides: titles });
    const source = new Bokeh.ColumnDataSource();
    const draw = () => {
      const [perMs, freeFrom] = [view.widthPx / (view.range.end - view.range.start), []];
      const label = ({ name, row, start_ms }) => {
        const px = (start_ms - view.range.start) * perMs;
        if (px < (freeFrom[row] ?? 0)) return "";
        freeFrom[row] = px + 7 * name.length + 16;
        return name;
      };
      const column = (of) => view.marks.map(of);
      source.data = { x: column((each) => each.start_ms), end: column((each) => each.end_ms), y: column((each) => rows.indexOf(each.row)), text: column(label) };
    };
    draw();
    const at = { x: field("x"), y: field("y"), source };
    figure.segment({ x0: at.x, x1: field("end"), y0: at.y, y1: at.y, line_color: "#c9d1d9", line_width: 6, source });
    const marks = figure.scatter({ ...at, marker: "inverted_triangle", size: 8, fill_color: odp.ink, line_color: null });
    figure.text({ ...at, text: field("text"), x_offset: 7, text_font_size: "12px", text_baseline: "middle", background_fill_color: "white", background_fill_alpha: 0.75 });
    const tooltips = (_, { index }) => odp.tooltip(view.marks[index].name, [["Seen on Earth", utc(view.marks[index].start_ms)]]);
    figure.add_tools(new Bokeh.HoverTool({ renderers: [marks], tooltips, limit: 4 }));
    return { figure, draw };
  }

  odp.views.residuals = async (place, content) => {
    const range = new Bokeh.Range1d({ start: 0, end: 1 });
    const view = { ...content, range, hidden: [], prefit: false, selecting: false, scaleToRejected: false };
    Object.defineProperty(view, "widthPx", { get: () => Math.max(place.clientWidth - 92, 100) });
    view.panels = content.panels.map((data) => new Panel(data, view));
    const first = Math.min(...view.panels.map(({ times }) => times[0]));
    const last = Math.max(...view.panels.map(({ times }) => times.at(-1)));
    const margin = 0.02 * (last - first) || 60000;
    const whole = { start: first - margin, end: last + margin };
    range.setv(whole);
    const marks = view.marks.length ? timeline(view) : null;
    const [span, count] = [odp.element("p", { className: "span" }), odp.element("span")];
    const draw = () => {
      for (const part of [marks, ...view.panels]) part?.draw();
      const [from, to] = [range.start, range.end].map((ms) => utc(1000 * Math.round(ms / 1000)));
      span.textContent = `${from} to ${to}`;
    };
    const redraw = odp.soon(draw);
    const rescale = (changes) => {
      Object.assign(view, changes);
      for (const panel of view.panels) panel.zoomed = false;
      redraw();
    };
    range.change.connect(redraw);

    const lines = odp.element("textarea", { readOnly: true, rows: 6, spellcheck: false, ariaLabel: "Lines for the arc" });
    const copy = odp.button("Copy", () => (lines.select(), document.execCommand("copy")));
    const clear = odp.button("Clear", () => (view.panels.forEach((each) => each.selected.clear()), view.selectionChanged()));
    const selection = odp.element("div", { hidden: true }, odp.element("div", { className: "controls" }, count, copy, clear), lines);
    view.selectionChanged = () => {
      const total = view.panels.reduce((sum, panel) => sum + panel.selected.size, 0);
      count.textContent = `${total.toLocaleString("en")} selected. To leave them out, paste these lines at the end of the arc file.`;
      [selection.hidden, lines.value] = [!total, editLines(view)];
      redraw();
    };
    const dragTo = (mode) => {
      view.selecting = mode === 2;
      for (const { figure, pan, box } of view.panels) figure.toolbar.active_drag = mode ? box : pan;
    };
    const switches = view.sources.map((name, index) =>
      odp.checkbox(name, true, (on) => ((view.hidden[index] = !on), redraw()), odp.colour(index)),
    );
    if (view.panels.some(({ data }) => data.used.includes(0))) {
      switches.push(odp.checkbox("Scale to rejected points (×)", false, (on) => rescale({ scaleToRejected: on })));
    }
    const controls = [
      odp.choice("Show", ["Post-fit", "Pre-fit"], (index) => rescale({ prefit: index === 1 })),
      odp.choice("Drag to", ["Pan", "Zoom", "Select"], dragTo),
      odp.button("Whole arc", () => (range.setv(whole), rescale({}))),
    ];
    place.append(...[controls, switches].map((each) => odp.element("div", { className: "controls" }, ...each)));
    draw();
    const shown = [marks, ...view.panels].filter(Boolean).map(({ heading, figure }) => {
      const holder = odp.element("div", { className: heading ? "panel" : "timeline" });
      place.append(heading ?? "", holder);
      return Bokeh.Plotting.show(figure, holder);
    });
    place.append(span, selection);
    await Promise.all(shown);
    return view;
  };
}
