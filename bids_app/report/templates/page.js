"use strict";

const DPI = 600;
const DPI_CHUNK = "AAAACXBIWXMAAFxGAABcRgEUlENB"; // a PNG's pHYs chunk for that, in base64
const PNG_HEADER = "data:image/png;base64,".length + 44; // the chunk's place: after 33 bytes

// An image or a canvas as a PNG that is so many inches wide.
function forPrint(picture, inches) {
  const shape = (picture.naturalHeight ?? picture.height) / (picture.naturalWidth ?? picture.width);
  const canvas = Object.assign(document.createElement("canvas"), { width: inches * DPI, height: inches * DPI * shape });
  const context = canvas.getContext("2d");
  context.imageSmoothingEnabled = false;
  context.drawImage(picture, 0, 0, canvas.width, canvas.height);
  const plain = canvas.toDataURL();
  return plain.slice(0, PNG_HEADER) + DPI_CHUNK + plain.slice(PNG_HEADER);
}

for (const link of document.querySelectorAll("a.save, a.print")) {
  const image = link.closest("figure").querySelector("img");
  if (link.matches(".save")) link.href = image.src;
  else link.addEventListener("click", () => { link.href = forPrint(image, image.naturalWidth / 96); });
}

function unfold(hash) {
  for (let part = document.getElementById(hash.slice(1)); part; part = part.parentElement.closest("details")) part.open = true;
}

for (const link of document.querySelectorAll("a[href^='#']")) link.addEventListener("click", () => unfold(link.hash));
unfold(location.hash);

// Returns the function that folds them again.
function unfoldAll() {
  const folded = [...document.querySelectorAll("details:not([open])")];
  for (const part of folded) part.open = true;
  return () => { for (const part of folded) part.open = false; };
}

let foldAgain = null;
document.querySelector("nav button").addEventListener("click", (event) => {
  foldAgain = foldAgain ? foldAgain() : unfoldAll();
  event.target.textContent = foldAgain ? "Fold again" : "Unfold all";
});
addEventListener("beforeprint", () => addEventListener("afterprint", unfoldAll(), { once: true }));

function markPlace() {
  const links = [...document.querySelectorAll("nav a:not(.inner)")];
  const current = links.findLast((link) => document.querySelector(link.hash).getBoundingClientRect().top < 120);
  for (const link of links) link.ariaCurrent = link === current ? "location" : null;
}

addEventListener("scroll", markPlace, { passive: true });
markPlace();

for (const box of document.querySelectorAll("input[type='search']")) {
  box.addEventListener("input", () => {
    const wanted = box.value.toLowerCase();
    for (const row of box.parentElement.querySelector("tbody").rows) row.hidden = !row.textContent.toLowerCase().includes(wanted);
  });
}

const byText = new Intl.Collator("en", { numeric: true }).compare;

function compareCells(first, second, direction) {
  const [a, b] = [first.dataset.value, second.dataset.value];
  if (a === "" || b === "") return (a === "") - (b === ""); // n/a goes last in both directions
  if (a !== undefined && b !== undefined) return direction * (a - b);
  return direction * byText(first.textContent, second.textContent);
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const column = heading.cellIndex;
    body.append(...[...body.rows].sort((a, b) => compareCells(a.cells[column], b.cells[column], direction)));
  });
}
