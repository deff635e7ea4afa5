// Draws the frames that reporting/playback.py describes. Names only ever go into textContent.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const [slider, button] = ["time", "play"].map(byId);
const [width] = data.size;
const hidden = new Set();

// The x at the centre of the views, and how much they are magnified. Sizes in units stay as they are.
const camera = { x: width / 2, zoom: 1 };
// Each view has its own y at its centre.
const viewOf = (id, { size: [, height], frames }) => ({ svg: byId(id), height, frames, y: height / 2 });
const above = viewOf("picture", data);
const views = data.side ? [above, viewOf("side", data.side)] : [above];
const onScreen = (view, x, y) => [
  width / 2 + camera.zoom * (x - camera.x),
  view.height / 2 - camera.zoom * (y - view.y),
];

function element(tag, attributes, text = "") {
  const made = document.createElementNS(above.svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function outline(points, [, , , heading, along, across], [left, top], scale) {
  const [cos, sin] = [scale * Math.cos(heading), scale * Math.sin(heading)];
  return points.map(([u, v]) => [
    left + cos * along * u - sin * across * v,
    top - sin * along * u - cos * across * v,
  ]);
}

// Returns, by style, the places of each trail up to a frame.
function trails(view, frame) {
  const found = new Map();
  for (let i = frame; i >= 0 && data.times[frame] - data.times[i] <= data.trailSeconds; i--) {
    for (const [number, x, y] of view.frames[i]) {
      if (i === frame && data.styles[number].kind === "trail") found.set(number, []);
      found.get(number)?.push(onScreen(view, x, y));
    }
  }
  return found;
}

function shape(view, row, trail) {
  const style = data.styles[row[0]];
  const [x, y] = onScreen(view, row[1], row[2]);
  const common = { "data-layer": style.layer, opacity: style.opacity, fill: style.colour };
  const stroke = { fill: "none", stroke: style.colour, "stroke-width": style.size };
  switch (style.kind) {
    case "dot":
      return element("circle", { ...common, cx: x, cy: y, r: style.size / 2 });
    case "glyph":
      return element("polygon", { ...common, points: outline(style.points, row, [x, y], 1) });
    case "line": {
      const dashes = style.isDashed ? { pathLength: 2 * data.dashes, "stroke-dasharray": 1 } : {};
      const points = outline(style.points, row, [x, y], camera.zoom);
      return element("polyline", { ...common, ...stroke, ...dashes, points });
    }
    case "trail":
      return element("polyline", { ...common, ...stroke, points: trail });
    default: {
      const [right, up] = row.slice(3);
      const font = { "font-size": 0.9 * style.size, "text-anchor": "middle", dy: "0.35em" };
      return element("text", { ...common, ...font, x: x + right, y: y - up }, style.text);
    }
  }
}

// Returns the two arcs in which an ellipse lies on top of the other robots' ellipses.
function arcs(view, row) {
  const { colour, size, turn } = data.styles[row[0]];
  const [rank, robots] = turn;
  const pieces = Math.ceil(16 / robots);
  const halves = [0, Math.PI].map((half) => {
    const points = Array.from({ length: pieces + 1 }, (_, i) => {
      const angle = half - row[3] + (Math.PI * (rank - 0.5 + i / pieces)) / robots;
      return [Math.cos(angle), Math.sin(angle)];
    });
    return `M${outline(points, row, onScreen(view, row[1], row[2]), camera.zoom).join(" ")}`;
  });
  return element("path", { d: halves.join(""), fill: "none", stroke: colour, "stroke-width": size });
}

function scaleBar() {
  const metres = 10 ** Math.floor(Math.log10((25 * data.unit) / camera.zoom));
  const [y, length] = [above.height - 1.5, (metres / data.unit) * camera.zoom];
  return [
    element("rect", { x: 2, y, width: length, height: 0.3, fill: "#999" }),
    element("text", { x: 2, y: y - 0.7, "font-size": 1.6, fill: "#999" }, `${metres} m`),
  ];
}

// Returns level lines at round heights, each with its z.
function levels(view) {
  const least = (5 * data.unit) / camera.zoom;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
  const lowest = data.side.bottom + data.unit * (view.y - view.height / 2 / camera.zoom);
  return Array.from({ length: Math.ceil(view.height / 5) }, (_, i) => {
    const z = step * (Math.ceil(lowest / step) + i);
    const [, y] = onScreen(view, 0, (z - data.side.bottom) / data.unit);
    if (y < 2 || y > view.height) return [];
    return [
      element("line", { x2: width, y1: y, y2: y, stroke: "#999", "stroke-width": z ? 0.04 : 0.15 }),
      element("text", { x: 2, y: y - 0.5, "font-size": 1.6, fill: "#999" }, `${+z.toPrecision(9)} m`),
    ];
  }).flat();
}

function draw() {
  const frame = slider.valueAsNumber;
  for (const view of views) {
    const rows = view.frames[frame].filter(([number]) => !hidden.has(data.styles[number].layer));
    const lines = trails(view, frame);
    const stacked = rows.flatMap((row) => {
      const { height, turn } = data.styles[row[0]];
      const whole = [height, shape(view, row, lines.get(row[0]))];
      return turn[1] > 1 ? [whole, [height + data.weave, arcs(view, row)]] : [whole];
    });
    const shapes = stacked.sort(([one], [other]) => one - other).map(([, drawn]) => drawn);
    view.svg.replaceChildren(...(view === above ? [...shapes, ...scaleBar()] : [...levels(view), ...shapes]));
  }
  byId("clock").textContent = `${data.times[frame].toFixed(1)} s`;
}

// While it plays: the run's time and the browser's, as of the last tick.
let playing = null;

function setPlaying(state) {
  playing = state;
  button.textContent = playing ? "Pause" : "Play";
}

function tick(state, now) {
  if (state !== playing) return;
  state.time += ((now - (state.now ?? now)) / 1000) * byId("speed").value;
  state.now = now;
  const frame = data.times.findLastIndex((time) => time <= state.time);
  if (frame !== slider.valueAsNumber) {
    slider.value = frame;
    draw();
  }
  if (slider.value === slider.max) setPlaying(null);
  requestAnimationFrame((next) => tick(state, next));
}

button.onclick = () => {
  if (playing) return setPlaying(null);
  const state = { time: data.times[slider.value === slider.max ? 0 : slider.value] };
  setPlaying(state);
  requestAnimationFrame((now) => tick(state, now));
};

slider.oninput = () => {
  setPlaying(null);
  draw();
};

function magnify(view, event) {
  if (!event.ctrlKey) return; // The page scrolls. A pinch counts as Ctrl and the wheel.
  event.preventDefault();
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(view.svg.getScreenCTM().inverse());
  const zoom = Math.min(Math.max(camera.zoom * Math.exp(-event.deltaY / 300), 0.1), 200);
  camera.x += (at.x - width / 2) * (1 / camera.zoom - 1 / zoom);
  view.y -= (at.y - view.height / 2) * (1 / camera.zoom - 1 / zoom);
  camera.zoom = zoom;
  draw();
}

function drag(view, event) {
  if (!event.buttons) return;
  const pixels = view.svg.getScreenCTM().a * camera.zoom;
  camera.x -= event.movementX / pixels;
  view.y += event.movementY / pixels;
  draw();
}

function showEverything() {
  Object.assign(camera, { x: width / 2, zoom: 1 });
  for (const view of views) view.y = view.height / 2;
  draw();
}

for (const { name, colour, layers } of data.switches) {
  const [label, box] = ["label", "input"].map((tag) => document.createElement(tag));
  Object.assign(box, { type: "checkbox", checked: true });
  box.style.accentColor = colour;
  box.onchange = () => {
    for (const layer of layers) hidden[box.checked ? "delete" : "add"](layer);
    draw();
  };
  label.append(box, ` ${name}`);
  byId("switches").append(label);
}

const totalHeight = views.reduce((sum, view) => sum + view.height, 0);
for (const view of views) {
  view.svg.onwheel = (event) => magnify(view, event);
  view.svg.onpointermove = (event) => drag(view, event);
  view.svg.ondblclick = showEverything;
  view.svg.setAttribute("viewBox", `0 0 ${width} ${view.height}`);
  view.svg.style.background = data.background;
  // Together they fit the window, at one scale.
  view.svg.style.maxHeight = `${(85 * view.height) / totalHeight}vh`;
}
slider.max = data.frames.length - 1;
slider.value = slider.max;
draw();
