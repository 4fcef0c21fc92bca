// Starts a page's views, and holds what they share. Each other script adds a function to odp.views.
// Users' text only ever goes into text nodes.
"use strict";

const odp = {
  views: {},
  // What each view's function returned, in the order of the page.
  shown: [],
  colours: ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#666666"],
  ink: "#1c2128",
  grey: "#6e7781",
  alert: "#b42318",

  colour: (index) => odp.colours[index % odp.colours.length],

  element(tag, properties = {}, ...children) {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  },

  button: (text, onclick) => odp.element("button", { type: "button", onclick }, text),

  checkbox(text, checked, changed, colour) {
    const box = odp.element("input", { type: "checkbox", checked, onchange: () => changed(box.checked) });
    if (colour) box.style.accentColor = colour;
    return odp.element("label", {}, box, text);
  },

  // Buttons of which one is pressed: at first, the first.
  choice(title, texts, changed) {
    const press = (chosen) => buttons.forEach((each, index) => each.setAttribute("aria-pressed", index === chosen));
    const buttons = texts.map((text, index) => odp.button(text, () => (press(index), changed(index))));
    press(0);
    return odp.element("span", { className: "choice" }, odp.element("span", {}, title), ...buttons);
  },

  // A tooltip's title, and its rows of a name and a figure. Bokeh puts it beyond the reach of the page's styles.
  tooltip(title, rows) {
    const cell = (text, style) => odp.element("td", { style }, text);
    const lines = rows.map(([name, figure]) =>
      odp.element("tr", {}, cell(name, `color: ${odp.grey}; padding-right: .8em`), cell(figure, "")),
    );
    return odp.element("div", { className: "figures" }, odp.element("b", {}, title), odp.element("table", {}, ...lines));
  },

  figure(options) {
    const figure = Bokeh.Plotting.figure({ tools: [], toolbar_location: null, ...options });
    for (const axis of [...figure.xaxes, ...figure.yaxes]) {
      axis.setv({ axis_label_text_font_style: "normal", axis_line_color: odp.grey, major_tick_line_color: odp.grey });
      axis.setv({ minor_tick_line_color: null, major_label_text_font_size: "12px" });
    }
    return figure;
  },

  // Calls `draw` once, before the next frame, however often the result is called.
  soon(draw) {
    let waiting = false;
    return () => {
      if (!waiting) requestAnimationFrame(() => ((waiting = false), draw()));
      waiting = true;
    };
  },

  async inflate(text) {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  },

  // The content, with a typed array in the place of each Packed.
  async unpack(content) {
    if (content?.deflated === undefined) {
      const inner = Object.entries(content ?? {}).filter(([, value]) => typeof value === "object");
      if (typeof content === "object") for (const [key, value] of inner) content[key] = await odp.unpack(value);
      return content;
    }
    const Type = globalThis[`${content.dtype[0].toUpperCase()}${content.dtype.slice(1)}Array`];
    const planes = await odp.inflate(content.deflated);
    const [bytes, size] = [new Uint8Array(planes.length), Type.BYTES_PER_ELEMENT];
    for (let byte = 0, from = 0; byte < size; byte++) {
      for (let to = byte; to < bytes.length; to += size) bytes[to] = planes[from++];
    }
    return new Type(bytes.buffer);
  },

  async start() {
    const library = await odp.inflate(document.getElementById("library").textContent);
    document.head.append(odp.element("script", {}, new TextDecoder().decode(library)));
    Bokeh.logger.set_level("warn");
    for (const part of document.querySelectorAll(".view")) {
      const content = await odp.unpack(JSON.parse(part.querySelector("script").textContent));
      part.classList.add("started");
      try {
        odp.shown.push(await odp.views[part.dataset.view](part.querySelector(".live"), content));
      } catch (error) {
        part.classList.remove("started"); // the still picture comes back
        console.error(error);
      }
    }
    document.body.dataset.ready = "true";
  },
};

{
  // A reader who is scrolling the page past a plot does not mean to zoom it.
  let scrolledAt = -Infinity;
  addEventListener("scroll", () => (scrolledAt = performance.now()));
  addEventListener("wheel", (event) => performance.now() - scrolledAt < 300 && event.stopPropagation(), true);
  addEventListener("DOMContentLoaded", odp.start);
}
