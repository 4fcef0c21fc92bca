// The estimated numbers in one table to sort and filter, and their correlations.
{
  const MOST_ROWS = 300;
  const MOST_PARTNERS = 14;
  const MOST_IN_MATRIX = 80;
  const [NEGATIVE, POSITIVE] = [[0, 114, 178], [213, 94, 0]];
  const tint = (value) => {
    const full = value < 0 ? NEGATIVE : POSITIVE;
    return `rgb(${full.map((each) => Math.round(255 + (each - 255) * Math.abs(value))).join(",")})`;
  };
  const signed = (value) => (value < 0 ? "" : "+") + value.toFixed(3);

  odp.views.parameters = async (place, content) => {
    const { columns, rows, partners, correlations } = content;
    const perRow = partners.length / rows.length;
    const view = { column: null, descending: false, chosen: null };
    // The others that the page holds for a row, the strongest first.
    const partnersOf = (index) =>
      Array.from({ length: perRow }, (_, k) => [partners[index * perRow + k], correlations[index * perRow + k]]);

    const text = odp.element("input", { type: "search", placeholder: "Filter by name", oninput: () => draw() });
    const groups = ["", ...new Set(rows.map((row) => row.group))].map((each) => new Option(each || "All groups", each));
    const group = odp.element("select", { ariaLabel: "Group", onchange: () => draw() }, ...groups);
    const [count, body, listed] = [odp.element("span", { className: "small" }), odp.element("tbody"), odp.element("aside")];
    const numeric = (column) => (rows.some((row) => row.keys[column] !== null) ? "n" : "");
    const classes = columns.map((_, column) => numeric(column));
    const heads = columns.map((name, column) => {
      const sort = () => (Object.assign(view, { column, descending: view.column === column && !view.descending }), draw());
      return odp.element("th", { className: classes[column] }, odp.button(name, sort));
    });

    const cells = new Bokeh.ColumnDataSource({ data: { x: [], y: [], colour: [], value: [] } });
    const [across, down] = [new Bokeh.Range1d({ start: 0, end: 1 }), new Bokeh.Range1d({ start: 1, end: 0 })];
    const matrix = odp.figure({ x_range: across, y_range: down, frame_width: 340, frame_height: 340, x_axis_type: null, y_axis_type: null });
    const [x, y, fill_color] = ["x", "y", "colour"].map((field) => ({ field }));
    matrix.background_fill_color = "#e6e9ed";
    matrix.rect({ x, y, width: 1, height: 1, fill_color, line_color: fill_color, source: cells });
    const tooltips = (_, { index }) => {
      const names = ["y", "x"].map((axis) => ["", rows[view.shown[cells.data[axis][index]]].cells[0]]);
      return odp.tooltip(signed(cells.data.value[index]), names);
    };
    matrix.add_tools(new Bokeh.HoverTool({ tooltips, limit: 1 }));
    matrix.on_event("tap", (event) => choose(view.shown[Math.round(event.y)] ?? view.chosen));
    const matrixTitle = odp.element("p", { className: "heading" });

    function drawMatrix() {
      const shown = view.shown.slice(0, MOST_IN_MATRIX);
      const places = new Map(shown.map((index, at) => [index, at]));
      const pairs = shown.flatMap((index) => [[index, 1], ...partnersOf(index)].map(([other, value]) => [index, other, value]));
      const known = pairs.filter(([, other]) => places.has(other));
      cells.data = {
        ...{ y: known.map(([index]) => places.get(index)), x: known.map(([, other]) => places.get(other)) },
        ...{ value: known.map((each) => each[2]), colour: known.map((each) => tint(each[2])) },
      };
      across.setv({ start: -0.5, end: Math.max(shown.length, 1) - 0.5 });
      down.setv({ start: across.end, end: -0.5 });
      const which = shown.length < view.shown.length ? `first ${shown.length} rows` : "rows";
      matrixTitle.replaceChildren(odp.element("b", {}, `Correlations of the ${which} above`));
    }

    function choose(index) {
      view.chosen = index;
      for (const line of body.rows) line.classList.toggle("chosen", line.index === index);
      const lines = partnersOf(index).slice(0, MOST_PARTNERS).map(([other, value]) => {
        const bar = odp.element("i", { style: `width: ${80 * Math.abs(value)}px; background: ${tint(Math.sign(value))}` });
        const parts = [rows[other].cells[0], signed(value), bar].map((each, k) => odp.element("td", { className: k === 1 ? "n" : "" }, each));
        return odp.element("tr", { onclick: () => choose(other) }, ...parts);
      });
      const title = odp.element("b", {}, `Most correlated with ${rows[index].cells[0]}`);
      listed.replaceChildren(odp.element("p", { className: "heading" }, title), odp.element("table", { className: "partners" }, ...lines));
    }

    function draw() {
      const words = text.value.toLowerCase().split(/\s+/);
      const fits = ({ cells: [name], group: own }) =>
        (!group.value || own === group.value) && words.every((word) => name.toLowerCase().includes(word));
      view.shown = [...rows.keys()].filter((index) => fits(rows[index]));
      const { column, descending } = view;
      if (column !== null) {
        const key = (index) => (classes[column] ? rows[index].keys[column] : rows[index].cells[column]);
        const order = (a, b) => (classes[column] ? a - b : a.localeCompare(b, "en", { numeric: true }));
        const blankLast = (a, b) => (a === null) - (b === null) || (descending ? order(b, a) : order(a, b));
        view.shown.sort((a, b) => blankLast(key(a), key(b)));
      }
      heads.forEach((head, k) => (head.ariaSort = k !== column ? "none" : descending ? "descending" : "ascending"));
      const lines = view.shown.slice(0, MOST_ROWS).map((index) => {
        const parts = rows[index].cells.map((each, k) => odp.element("td", { className: classes[k] + (each.length > 28 ? " long" : "") }, each));
        const onkeydown = ({ key }) => key === "Enter" && choose(index);
        return odp.element("tr", { index, tabIndex: 0, onclick: () => choose(index), onkeydown }, ...parts);
      });
      body.replaceChildren(...lines);
      const more = view.shown.length > MOST_ROWS ? `. The first ${MOST_ROWS} are listed.` : "";
      count.textContent = `${view.shown.length} of ${rows.length}${more}`;
      drawMatrix();
      if (view.shown.length) choose(view.shown.includes(view.chosen) ? view.chosen : view.shown[0]);
    }

    view.chosen = content.first;
    const [holder, head] = [odp.element("div", { className: "panel" }), odp.element("thead", {}, odp.element("tr", {}, ...heads))];
    place.append(
      odp.element("h3", {}, "All parameters"),
      odp.element("div", { className: "controls" }, text, group, count),
      odp.element("div", { className: "table scrolled" }, odp.element("table", {}, head, body)),
      odp.element("div", { className: "beside" }, odp.element("div", {}, matrixTitle, holder), listed),
    );
    draw();
    await Bokeh.Plotting.show(matrix, holder);
    return view;
  };
}
