// SVG built through the DOM, so that no value is ever parsed as markup.

export function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// The element's own svg, emptied. It is kept, since a drag or a hover may be under way on it.
export function blank(element) {
  const svg = element.firstChild ?? add(element, "svg");
  svg.replaceChildren();
  return svg;
}

// Runs of points, split wherever one is null.
export function runs(points) {
  const found = [[]];
  for (const point of points) {
    if (point) found.at(-1).push(point);
    else found.push([]);
  }
  return found.filter((run) => run.length);
}

export function stroke(parent, lines, style, { closed = false } = {}) {
  const d = lines
    .map((line) => `M${line.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`)
    .map((line) => (closed ? `${line}Z` : line))
    .join("");
  return add(parent, "path", { d, class: style });
}

export function label(parent, [x, y], text, style = "") {
  return add(parent, "text", { x, y, class: style }, text);
}

export function minus(text) {
  return String(text).replace("-", "−");
}
