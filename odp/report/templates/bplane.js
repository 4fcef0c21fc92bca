// The B-plane: B·T to the right and B·R down, in a square, so that the scales stay equal at every zoom.
{
  const SIDE_PX = 500;
  const BODY = "#e3c598";
  const field = (name) => ({ field: name });
  const turn = (count, from = 0, angle = 2 * Math.PI) => Array.from({ length: count + 1 }, (_, i) => from + (angle * i) / count);

  function ellipse({ t_km, r_km, smaa_km, smia_km, theta_deg }, sigmas) {
    const [cos, sin] = [Math.cos((theta_deg * Math.PI) / 180), Math.sin((theta_deg * Math.PI) / 180)];
    const rim = turn(180).map((angle) => [sigmas * smaa_km * Math.cos(angle), sigmas * smia_km * Math.sin(angle)]);
    return [rim.map(([a, b]) => t_km + a * cos - b * sin), rim.map(([a, b]) => r_km + a * sin + b * cos)];
  }

  // A circle about the body, with close corners where the view is, so that its edge is true to the pixel.
  function circle(radiusKm, [t, r], halfKm) {
    const [bearing, near] = [Math.atan2(r, t), Math.min((3 * halfKm) / radiusKm, 1)];
    const angles = [...turn(120, bearing - near, 2 * near), ...turn(240, bearing + near, 2 * (Math.PI - near))];
    return { x: angles.map((each) => radiusKm * Math.cos(each)), y: angles.map((each) => radiusKm * Math.sin(each)) };
  }

  odp.views.bplane = async (place, content) => {
    const { points, sweeps } = content;
    const series = [...new Set(points.map((point) => point.series))];
    const styles = new Map(
      series.map((name, index) => {
        const { marker } = points.find((point) => point.series === name);
        return [name, { marker: marker ?? "circle", size: marker ? 14 : 7, colour: marker ? odp.ink : odp.colour(index) }];
      }),
    );
    const [across, down] = [new Bokeh.Range1d({ start: -1, end: 1 }), new Bokeh.Range1d({ start: 1, end: -1 })];
    const view = { across, down, hidden: new Set(), steps: sweeps.map(() => 0), sigmas: content.sigmas, everyStep: false };
    const switchedOn = () => points.filter((point) => !view.hidden.has(point.series));
    const atSliders = (point) => point.steps.every((step, index) => step === null || step === view.steps[index]);

    const sources = Array.from({ length: 4 }, () => new Bokeh.ColumnDataSource());
    const [disc, impact, ellipses, centres] = sources;
    const readout = odp.element("div", { className: "readout" });
    const drawBody = () => {
      const [centre, halfKm] = [[(across.start + across.end) / 2, (down.start + down.end) / 2], (across.end - across.start) / 2];
      [disc.data, impact.data] = [content.radius_km, content.impact_radius_km].map((km) => circle(km, centre, halfKm));
    };
    const draw = () => {
      const on = switchedOn();
      const whole = on.filter((point) => point.smaa_km !== null && (view.everyStep || atSliders(point)));
      const rims = whole.map((point) => ellipse(point, view.sigmas));
      const style = (key) => (point) => styles.get(point.series)[key];
      ellipses.data = {
        ...{ xs: rims.map(([t]) => t), ys: rims.map(([, r]) => r), colour: whole.map(style("colour")) },
        ...{ fill: whole.map((each) => 0.1 * atSliders(each)), line: whole.map((each) => (atSliders(each) ? 1 : 0.3)) },
      };
      centres.data = {
        ...{ x: on.map((each) => each.t_km), y: on.map((each) => each.r_km), point: on.map((each) => points.indexOf(each)) },
        ...{ marker: on.map(style("marker")), colour: on.map(style("colour")) },
        size: on.map((each) => (atSliders(each) ? style("size")(each) : 4)),
        alpha: on.map((each) => (atSliders(each) ? 1 : 0.45)),
      };
      view.drawn = whole.map((point) => point.label);
      const current = on.filter((point) => point.smaa_km !== null && atSliders(point));
      readout.replaceChildren(...(current.length <= 2 ? current : []).map((each) => odp.tooltip(each.label, each.figures)));
    };
    const frame = (corners) => {
      if (!corners.length) return;
      const [t, r] = [0, 1].map((axis) => {
        const places = corners.map((each) => each[axis]);
        return [places.reduce((a, b) => Math.min(a, b)), places.reduce((a, b) => Math.max(a, b))];
      });
      const halfKm = 0.6 * Math.max(t[1] - t[0], r[1] - r[0]) || 1;
      across.setv({ start: (t[0] + t[1]) / 2 - halfKm, end: (t[0] + t[1]) / 2 + halfKm });
      down.setv({ start: (r[0] + r[1]) / 2 + halfKm, end: (r[0] + r[1]) / 2 - halfKm });
    };
    const cornersOf = (shown) => [
      ...shown.flatMap((point) => {
        const [t, r] = ellipse(point, view.sigmas);
        return [[Math.min(...t), Math.min(...r)], [Math.max(...t), Math.max(...r)]];
      }),
      ...content.scatter_km,
    ];
    const reach = content.impact_radius_km;
    const isAim = (point) => point.marker === "cross";
    const framings = {
      "Whole plane": () => frame([...cornersOf(switchedOn()), [-reach, -reach], [reach, reach]]),
      ...(points.some(isAim) ? { "With the aim point": () => frame(cornersOf(switchedOn())) } : {}),
      "Close up": () => frame(cornersOf(switchedOn().filter((point) => !isAim(point)))),
      ...(sweeps.length ? { "This step": () => frame(cornersOf(switchedOn().filter((point) => atSliders(point) && !isAim(point)))) } : {}),
    };
    draw();
    framings["Close up"]();
    drawBody();
    for (const range of [across, down]) range.change.connect(odp.soon(drawBody));

    const figure = odp.figure({ x_range: across, y_range: down, frame_width: SIDE_PX, frame_height: SIDE_PX, min_border_left: 95, min_border_right: 30 });
    [figure.xaxes[0].axis_label, figure.yaxes[0].axis_label] = ["B·T (km)", "B·R (km)"];
    for (const axis of [figure.xaxes[0], figure.yaxes[0]]) axis.formatter = new Bokeh.BasicTickFormatter({ use_scientific: false });
    figure.xaxes[0].ticker.desired_num_ticks = figure.yaxes[0].ticker.desired_num_ticks = 5;
    const [at, colour] = [{ x: field("x"), y: field("y") }, field("colour")];
    figure.patch({ ...at, fill_color: BODY, line_color: null, source: disc });
    figure.line({ ...at, line_color: odp.alert, source: impact });
    const [scatterT, scatterR] = [0, 1].map((axis) => content.scatter_km.map((each) => each[axis]));
    figure.scatter({ x: scatterT, y: scatterR, size: 3, fill_color: odp.grey, fill_alpha: 0.6, line_color: null });
    const outline = { fill_color: colour, line_color: colour, fill_alpha: field("fill"), line_alpha: field("line"), line_width: 1.6 };
    figure.patches({ xs: field("xs"), ys: field("ys"), ...outline, source: ellipses });
    const look = { marker: field("marker"), size: field("size"), fill_alpha: field("alpha"), line_alpha: field("alpha") };
    const marks = figure.scatter({ ...at, ...look, fill_color: colour, line_color: colour, source: centres });
    const tooltips = (_, { index }) => {
      const point = points[centres.data.point[index]];
      return odp.tooltip(point.label, point.figures);
    };
    const wheel = new Bokeh.WheelZoomTool({ zoom_on_axis: false, speed: 1 / 200 });
    figure.add_tools(new Bokeh.PanTool(), wheel, new Bokeh.HoverTool({ renderers: [marks], tooltips, limit: 3 }));
    figure.toolbar.active_scroll = wheel;
    view.figure = figure;

    const change = (changes) => (Object.assign(view, changes), draw());
    const switches = series.map((name) => {
      const toggle = (on) => (on ? view.hidden.delete(name) : view.hidden.add(name), draw());
      const { marker, colour } = styles.get(name);
      return odp.checkbox(name + ({ star: " ★", cross: " +" }[marker] ?? ""), true, toggle, colour);
    });
    const sliders = sweeps.map(({ path, values }, index) => {
      const value = odp.element("output", {}, values[0]);
      const oninput = () => ((view.steps[index] = slider.valueAsNumber), (value.value = values[slider.value]), draw());
      const slider = odp.element("input", { type: "range", min: 0, max: values.length - 1, value: 0, oninput });
      return odp.element("label", { className: "slider" }, odp.element("span", {}, `${path} = `, value), slider);
    });
    if (sweeps.length) sliders.push(odp.checkbox("Every step's ellipse", false, (on) => change({ everyStep: on })));
    const sizes = [...new Set([content.sigmas, 1, 3])];
    const key = (colour, text) => odp.element("span", { className: "key" }, odp.element("i", { style: `background: ${colour}` }), text);
    const km = (radius) => `${Math.round(radius).toLocaleString("en")} km`;
    const keys = [key(BODY, `${content.body}, radius ${km(content.radius_km)}`), key(odp.alert, `impact radius, ${km(reach)}`)];
    if (content.scatter_km.length) keys.push(key(odp.grey, content.scatter_label));
    const holder = odp.element("div", { className: "panel" });
    const controls = [
      ...Object.entries(framings).map(([text, action]) => odp.button(text, action)),
      odp.choice("Ellipses", sizes.map((each) => `${each}σ`), (index) => change({ sigmas: sizes[index] })),
    ];
    place.append(
      odp.element("p", { className: "heading" }, odp.element("b", {}, content.title)),
      odp.element("div", { className: "controls" }, ...controls),
      odp.element("div", { className: "beside" }, holder, odp.element("aside", {}, ...sliders, ...switches, ...keys, readout)),
    );
    await Bokeh.Plotting.show(figure, holder);
    return view;
  };
}
