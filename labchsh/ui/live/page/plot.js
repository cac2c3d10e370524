// A pair of axes, and the strokes that the charts make on them.

import { add, blank, label, minus, runs, stroke } from "./svg.js";

const MARGIN = { left: 44, top: 8, bottom: 22 };

export class Plot {
  constructor(element, { x, y, xUnit = "", rightMargin = 16 }) {
    this.element = element;
    this.svg = blank(element);
    this.left = MARGIN.left;
    this.top = MARGIN.top;
    this.right = element.clientWidth - rightMargin;
    this.bottom = element.clientHeight - MARGIN.bottom;
    this.yRange = y;
    this.x = scale(x, this.left, this.right);
    const unclamped = scale(y, this.bottom, this.top);
    this.y = (value) => Math.min(this.bottom, Math.max(this.top, unclamped(value)));
    element.onpointermove = null;

    for (const tick of ticks(y, (this.bottom - this.top) / 30)) {
      this.level(tick, "grid");
      label(this.svg, [this.left - 6, this.y(tick)], short(tick), "end");
    }
    stroke(this.svg, [[[this.left, this.bottom], [this.right, this.bottom]]], "axis");
    // Without a unit, x is a count.
    for (const tick of ticks(x, (this.right - this.left) / 60, xUnit ? 0 : 1)) {
      const at = this.x(tick);
      stroke(this.svg, [[[at, this.bottom], [at, this.bottom + 4]]], "axis");
      label(this.svg, [at, this.bottom + 13], `${tick} ${xUnit}`, "middle");
    }
  }

  points(xs, ys) {
    return xs.map((x, i) => (ys[i] === null ? null : [this.x(x), this.y(ys[i])]));
  }

  level(value, style) {
    stroke(this.svg, [[[this.left, this.y(value)], [this.right, this.y(value)]]], style);
  }

  moments(xs, style) {
    stroke(this.svg, xs.map((x) => [[this.x(x), this.top], [this.x(x), this.bottom]]), style);
  }

  // Returns each span's top edge. None is too narrow to see.
  spans(spans, style) {
    const edges = spans.map(([from, to]) => [
      [this.x(from), this.top],
      [Math.max(this.x(to), this.x(from) + 2), this.top],
    ]);
    const boxes = edges.map(([a, b]) => [a, b, [b[0], this.bottom], [a[0], this.bottom]]);
    stroke(this.svg, boxes, style, { closed: true });
    return edges;
  }

  line(xs, ys, style) {
    const lines = runs(this.points(xs, ys));
    stroke(this.svg, lines, `line ${style}`);
    const dotted = lines.filter((line) => line.length === 1 || xs.length < 30).flat();
    stroke(this.svg, dotted.map((point) => [point, point]), `dots ${style}`);
  }

  band(xs, lows, highs, style) {
    const upper = runs(this.points(xs, highs));
    const outlines = runs(this.points(xs, lows)).map((run, i) => [...run, ...upper[i].reverse()]);
    stroke(this.svg, outlines, `band ${style}`, { closed: true });
  }

  // A cross for each value, or an arrowhead where it is off the scale.
  crosses(xs, ys, style) {
    const marks = this.points(xs, ys).flatMap((point, i) => {
      if (!point) return [];
      const [x, y] = point;
      if (ys[i] > this.yRange[1]) return [[[x - 4, y + 7], [x, y], [x + 4, y + 7]]];
      return [[[x - 3, y - 3], [x + 3, y + 3]], [[x - 3, y + 3], [x + 3, y - 3]]];
    });
    stroke(this.svg, marks, `discarded ${style}`);
  }

  say(text) {
    label(this.svg, [(this.left + this.right) / 2, (this.top + this.bottom) / 2], text, "middle halo");
  }

  // Reads out the point nearest to the pointer, which outlasts a redraw.
  readout(xs, describe) {
    if (!xs.length) return;
    const { element } = this;
    const layer = add(this.svg, "g", { class: "readout" });
    const show = () => {
      layer.replaceChildren();
      if (element.pointerX === undefined) return;
      const gaps = xs.map((x) => Math.abs(this.x(x) - element.pointerX));
      const nearest = gaps.indexOf(Math.min(...gaps));
      const x = this.x(xs[nearest]);
      stroke(layer, [[[x, this.top], [x, this.bottom]]], "cursor");
      const text = label(layer, [0, this.bottom - 12], describe(nearest), "strong halo");
      const width = text.getComputedTextLength();
      text.setAttribute("x", x + 6 + width < this.right ? x + 6 : Math.max(0, x - 6 - width));
    };
    element.onpointermove = (event) => {
      element.pointerX = event.clientX - element.getBoundingClientRect().left;
      show();
    };
    element.onpointerleave = () => {
      element.pointerX = undefined;
      show();
    };
    show();
  }
}

export function short(value) {
  const [unit, prefix] = value >= 1e6 ? [1e6, "M"] : value >= 1e4 ? [1e3, "k"] : [1, ""];
  return minus(Number((value / unit).toPrecision(4))) + prefix;
}

function scale([low, high], from, to) {
  return (value) => from + ((value - low) / (high - low)) * (to - from);
}

function ticks([low, high], most, leastStep = 0) {
  const wanted = Math.max((high - low) / Math.max(most, 3), leastStep);
  if (!(wanted > 0)) return [];
  const decade = 10 ** Math.floor(Math.log10(wanted));
  const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= wanted);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}
