// Drawing on an SVG element, in the units of what is drawn. Words only ever go in as text.

const SVG = "http://www.w3.org/2000/svg";

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export class Canvas {
  /** `across` and `up` are ranges; `box` is the share of the height that they fill. */
  constructor(svg, across, up, { box = [0, 1], margin = 0 } = {}) {
    const { width, height } = svg.getBoundingClientRect();
    Object.assign(this, { svg, across, up, width, margin });
    this.top = box[0] * height;
    this.bottom = box[1] * height;
  }

  x(value) {
    const [low, high] = this.across;
    return this.margin + ((value - low) / (high - low)) * (this.width - this.margin);
  }

  y(value) {
    const [low, high] = this.up;
    return this.bottom - ((value - low) / (high - low)) * (this.bottom - this.top);
  }

  /** The value under a pointer. */
  at(event) {
    const [low, high] = this.across;
    const pixel = event.clientX - this.svg.getBoundingClientRect().left - this.margin;
    return low + Math.min(Math.max(pixel / (this.width - this.margin), 0), 1) * (high - low);
  }

  add(tag, attributes, text = "") {
    const node = document.createElementNS(SVG, tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    this.svg.append(node);
    return node;
  }

  /** A line through evenly spaced values, broken where one is null. */
  wave(first, step, values, className, colour = "") {
    const moves = values.map((value, n) => {
      if (value === null) return "";
      const pen = n && values[n - 1] !== null ? "L" : "M";
      return `${pen}${this.x(first + n * step).toFixed(1)} ${this.y(value).toFixed(1)}`;
    });
    this.add("path", { class: className, d: moves.join("") }).style.color = colour;
  }

  /** Upright strokes, each [x, low, high]; by default of the whole height. */
  strokes(list, className) {
    const moves = list.map(
      ([x, low = this.up[0], high = this.up[1]]) => `M${this.x(x)} ${this.y(low)}V${this.y(high)}`,
    );
    this.add("path", { class: className, d: moves.join("") });
  }

  levels(list, className) {
    const moves = list.map((y) => `M${this.margin} ${this.y(y)}H${this.width}`);
    this.add("path", { class: className, d: moves.join("") });
  }

  shade([start, stop], className) {
    const width = Math.max(this.x(stop) - this.x(start), 2);
    const height = this.bottom - this.top;
    this.add("rect", { class: className, x: this.x(start), y: this.top, width, height });
  }

  label(x, y, text, className = "", anchor = "start") {
    this.add("text", { class: className, x, y, "text-anchor": anchor }, text);
  }
}

export function multiples([low, high], step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}
