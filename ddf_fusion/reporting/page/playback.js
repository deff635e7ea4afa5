// Draws the frames that reporting/playback.py describes. Names only ever go into textContent.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const [picture, slider, button] = ["picture", "time", "play"].map(byId);
const [width, height] = data.size;
const hidden = new Set();

// The point at the picture's centre, and how much it is magnified. Sizes in units stay as they are.
const camera = { x: width / 2, y: height / 2, zoom: 1 };
const onScreen = (x, y) => [
  width / 2 + camera.zoom * (x - camera.x),
  height / 2 - camera.zoom * (y - camera.y),
];

function element(tag, attributes, text = "") {
  const made = document.createElementNS(picture.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function outline(style, [, x, y, heading, along, across], scale) {
  const [left, top] = onScreen(x, y);
  const [cos, sin] = [scale * Math.cos(heading), scale * Math.sin(heading)];
  return style.points.map(([u, v]) => [
    left + cos * along * u - sin * across * v,
    top - sin * along * u - cos * across * v,
  ]);
}

// Returns, by style, the places of each trail up to a frame.
function trails(frame) {
  const found = new Map();
  for (let i = frame; i >= 0 && data.times[frame] - data.times[i] <= data.trailSeconds; i--) {
    for (const [number, x, y] of data.frames[i]) {
      if (i === frame && data.styles[number].kind === "trail") found.set(number, []);
      found.get(number)?.push(onScreen(x, y));
    }
  }
  return found;
}

function shape(row, trail) {
  const style = data.styles[row[0]];
  const [x, y] = onScreen(row[1], row[2]);
  const common = { "data-layer": style.layer, opacity: style.opacity, fill: style.colour };
  const stroke = { fill: "none", stroke: style.colour, "stroke-width": style.size };
  switch (style.kind) {
    case "dot":
      return element("circle", { ...common, cx: x, cy: y, r: style.size / 2 });
    case "glyph":
      return element("polygon", { ...common, points: outline(style, row, 1) });
    case "line":
      return element("polyline", { ...common, ...stroke, points: outline(style, row, camera.zoom) });
    case "trail":
      return element("polyline", { ...common, ...stroke, points: trail });
    default: {
      const [right, up] = row.slice(3);
      const font = { "font-size": 0.9 * style.size, "text-anchor": "middle", dy: "0.35em" };
      return element("text", { ...common, ...font, x: x + right, y: y - up }, style.text);
    }
  }
}

function scaleBar() {
  const metres = 10 ** Math.floor(Math.log10((25 * data.unit) / camera.zoom));
  const [y, length] = [height - 1.5, (metres / data.unit) * camera.zoom];
  return [
    element("rect", { x: 2, y, width: length, height: 0.3, fill: "#999" }),
    element("text", { x: 2, y: y - 0.7, "font-size": 1.6, fill: "#999" }, `${metres} m`),
  ];
}

function draw() {
  const frame = slider.valueAsNumber;
  const rows = data.frames[frame].filter(([number]) => !hidden.has(data.styles[number].layer));
  const lines = trails(frame);
  rows.sort((one, other) => data.styles[one[0]].height - data.styles[other[0]].height);
  picture.replaceChildren(...rows.map((row) => shape(row, lines.get(row[0]))), ...scaleBar());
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

picture.onwheel = (event) => {
  if (!event.ctrlKey) return; // The page scrolls. A pinch counts as Ctrl and the wheel.
  event.preventDefault();
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(picture.getScreenCTM().inverse());
  const zoom = Math.min(Math.max(camera.zoom * Math.exp(-event.deltaY / 300), 0.1), 200);
  camera.x += (at.x - width / 2) * (1 / camera.zoom - 1 / zoom);
  camera.y -= (at.y - height / 2) * (1 / camera.zoom - 1 / zoom);
  camera.zoom = zoom;
  draw();
};

picture.onpointermove = (event) => {
  if (!event.buttons) return;
  const pixels = picture.getScreenCTM().a * camera.zoom;
  camera.x -= event.movementX / pixels;
  camera.y += event.movementY / pixels;
  draw();
};

picture.ondblclick = () => {
  Object.assign(camera, { x: width / 2, y: height / 2, zoom: 1 });
  draw();
};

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

picture.setAttribute("viewBox", `0 0 ${width} ${height}`);
picture.style.background = data.background;
slider.max = data.frames.length - 1;
slider.value = slider.max;
draw();
