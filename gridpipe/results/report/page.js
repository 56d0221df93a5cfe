// The charts are already drawn. This adds sliders, tooltips, sorting and saving, and only ever sets text.
"use strict";

const PLAY_STEP_MS = 450;
const PNG_SCALE = 4;

function connectSlider(input) {
  const figure = input.closest("figure");
  const labels = JSON.parse(input.dataset.labels);
  const animated = [...figure.querySelectorAll("[data-frames]")].map((e) => [e, JSON.parse(e.dataset.frames)]);
  const show = () => {
    const frame = input.value - 1;
    figure.querySelector("output").textContent = labels[frame];
    for (const [element, frames] of animated) {
      for (const [name, values] of Object.entries(frames)) {
        if (name === "text") element.textContent = values[frame];
        else element.setAttribute(name, values[frame]);
      }
    }
  };
  input.addEventListener("input", show);

  const play = figure.querySelector(".play");
  let timer = null;
  const advance = () => {
    input.value = (input.value % labels.length) + 1;
    show();
  };
  play.addEventListener("click", () => {
    clearInterval(timer);
    timer = timer ? null : setInterval(advance, PLAY_STEP_MS);
    play.textContent = timer ? "Pause" : "Play";
    play.setAttribute("aria-pressed", Boolean(timer));
  });
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function showTip(event) {
  const tip = document.getElementById("tip");
  const source = event.target.closest("[data-tip]");
  tip.hidden = !source;
  if (!source) return;
  const [title, ...readings] = JSON.parse(source.dataset.tip);
  const frame = source.closest("figure").querySelector("input")?.value - 1;
  const row = ([label, value]) =>
    element("div", element("span", label), element("span", Array.isArray(value) ? value[frame] : value));
  tip.replaceChildren(element("b", title), ...readings.map(row));
  const beside = (at, size, room) => Math.max(at + 16 + size > room ? at - 12 - size : at + 16, 0);
  tip.style.left = `${beside(event.clientX, tip.offsetWidth, innerWidth)}px`;
  tip.style.top = `${beside(event.clientY, tip.offsetHeight, innerHeight)}px`;
}

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.children) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const value = (row) => parseFloat(text(row).replaceAll("−", "-").replace(/[$,]/g, ""));
  const compare = heading.classList.contains("number")
    ? (a, b) => isNaN(value(a)) - isNaN(value(b)) || sign * (value(a) - value(b))
    : (a, b) => sign * text(a).localeCompare(text(b), "en", { numeric: true });
  const body = heading.closest("table").tBodies[0];
  body.append(...[...body.rows].sort(compare));
}

// The chart as it stands, without the data behind its tooltips and other frames.
function standalone(svg) {
  const copy = svg.cloneNode(true);
  for (const band of copy.querySelectorAll("[data-band]")) band.remove();
  for (const part of copy.querySelectorAll("[data-tip], [data-frames]")) {
    delete part.dataset.tip;
    delete part.dataset.frames;
  }
  copy.setAttribute("width", svg.viewBox.baseVal.width);
  copy.setAttribute("height", svg.viewBox.baseVal.height);
  return `data:image/svg+xml;charset=utf-8,${encodeURIComponent(new XMLSerializer().serializeToString(copy))}`;
}

async function asPng(address) {
  const image = Object.assign(new Image(), { src: address });
  await image.decode();
  const canvas = Object.assign(element("canvas"), { width: image.width * PNG_SCALE, height: image.height * PNG_SCALE });
  const context = canvas.getContext("2d");
  context.fillStyle = "#fff";
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.toDataURL("image/png");
}

async function save(button) {
  const figure = button.closest("figure");
  const svg = standalone(figure.querySelector("svg"));
  const href = button.dataset.save === "png" ? await asPng(svg) : svg;
  Object.assign(element("a"), { href, download: `${figure.dataset.name}.${button.dataset.save}` }).click();
}

document.querySelectorAll(".slider input").forEach(connectSlider);
document.querySelectorAll("th").forEach((heading) => heading.addEventListener("click", () => sortBy(heading)));
document.querySelectorAll("[data-save]").forEach((button) => button.addEventListener("click", () => save(button)));
document.body.addEventListener("pointermove", showTip);
addEventListener("scroll", () => (document.getElementById("tip").hidden = true));
