"use strict";

const ZOOM = 2; // canvas pixels for each pixel of the slices, which makes borders thin and text sharp

async function unpack(text, Type) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const reader = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Type(await new Response(reader).arrayBuffer());
}

function blank(canvas, width, height, fontSize) {
  Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.fillStyle = "#fff";
  context.fillRect(0, 0, width, height);
  return Object.assign(context, { fillStyle: "#222", font: `${fontSize}px sans-serif`, textAlign: "center", textBaseline: "middle" });
}

function drawSlices(canvas, slices, [pixels, shade], members, colours) {
  const [rows, columns] = slices.shape;
  const context = blank(canvas, columns * ZOOM, rows * ZOOM, 11 * ZOOM);
  const image = context.createImageData(canvas.width, canvas.height);
  const placeOf = (x, y) => Math.floor(y / ZOOM) * columns + Math.floor(x / ZOOM);
  const memberAt = (x, y) => members[pixels[placeOf(x, y)]];
  const fills = [[255, 255, 255], [215, 215, 215], ...colours];
  for (let y = 0, at = 0; y < canvas.height; y++) {
    for (let x = 0; x < canvas.width; x++) {
      const own = memberAt(x, y);
      const isBorder = x > 0 && y > 0 && (own !== memberAt(x - 1, y) || own !== memberAt(x, y - 1));
      const light = shade ? shade[placeOf(x, y)] / 255 : 1; // a surface is lit from the front
      for (let channel = 0; channel < 3; channel++) image.data[at++] = isBorder ? 40 : fills[own][channel] * light;
      image.data[at++] = 255;
    }
  }
  context.putImageData(image, 0, 0);
  for (const [x, y, text] of slices.labels) context.fillText(text, x * ZOOM, y * ZOOM);
}

function drawSteps(context, steps, width, scale, ...box) {
  const small = Object.assign(document.createElement("canvas"), { width, height: steps.length / width });
  const image = new ImageData(small.width, small.height);
  steps.forEach((step, at) => image.data.set(scale.slice(4 * step, 4 * step + 4), 4 * at));
  small.getContext("2d").putImageData(image, 0, 0);
  context.imageSmoothingEnabled = false;
  context.drawImage(small, ...box);
}

function drawMatrix(canvas, frame, weights, scale) {
  const context = blank(canvas, 780, 680, 22);
  const size = frame.size;
  const steps = new Uint8Array(size * size).fill(127);
  for (let row = 0, at = 0; row < size; row++) {
    for (let column = row + 1; column < size; column++) steps[row * size + column] = steps[column * size + row] = weights[at++];
  }
  if (size) drawSteps(context, steps, size, scale, 50, 20, 600, 600);
  drawSteps(context, Array.from({ length: 255 }, (_, step) => 254 - step), 1, scale, 675, 120, 22, 400);
  const limit = Number(frame.limit.toPrecision(2));
  for (const [text, y] of [[limit, 120], [0, 320], [`−${limit}`, 520]]) context.fillText(text, 725, y);
  context.fillText("Weight", 715, 85);
  context.fillText("Node", 350, 650);
  context.rotate(-Math.PI / 2);
  context.fillText("Node", -320, 25);
}

function startViewer(figure) {
  const data = JSON.parse(figure.querySelector("script").textContent);
  const [button, slider, output] = ["button", "input", "output"].map((name) => figure.querySelector(name));
  const palette = data.palette.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const pixels = data.slices && Promise.all([unpack(data.slices.pixels, Uint32Array), data.slices.shade && unpack(data.slices.shade, Uint8Array)]);
  let timer = null;

  async function show() {
    const frame = data.frames[slider.value];
    const [places, members, colours, weights] = await Promise.all([
      pixels, unpack(frame.members, Uint16Array), unpack(frame.colours, Uint8Array), unpack(frame.weights, Uint8Array),
    ]);
    if (frame !== data.frames[slider.value]) return; // the slider has moved on
    if (places) drawSlices(figure.querySelector(".slices"), data.slices, places, members, Array.from(colours, (index) => palette[index]));
    drawMatrix(figure.querySelector(".matrix"), frame, weights, data.scale);
    output.textContent = frame.title;
  }

  function advance() {
    slider.value = (Number(slider.value) + 1) % data.frames.length;
    show();
  }

  slider.addEventListener("input", show);
  button.addEventListener("click", () => {
    timer = timer ? clearInterval(timer) : setInterval(advance, data.frames.length > 30 ? 200 : 800);
    button.textContent = timer ? "Pause" : "Play";
  });
  for (const link of figure.querySelectorAll("[data-save]")) {
    link.addEventListener("click", () => { link.href = forPrint(figure.querySelector(`.${link.dataset.save}`), 7); });
  }
  show();
}

// Viewers start one by one, or when they come into view, so that a page with many runs loads quickly.
const waiting = new Set(document.querySelectorAll(".viewer"));
const start = (figure) => waiting.delete(figure) && startViewer(figure);
const watcher = new IntersectionObserver((entries) => entries.forEach((entry) => entry.isIntersecting && start(entry.target)));
waiting.forEach((figure) => watcher.observe(figure));
const starter = setInterval(() => (waiting.size ? start(waiting.values().next().value) : clearInterval(starter)), 300);
