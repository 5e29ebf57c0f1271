// Drawing. Labels are HTML around a stretched plot, so they stay sharp at any width.

const bytes = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function clockTime(seconds, digits = 0) {
  const rounded = Number(seconds.toFixed(digits));
  const rest = (rounded % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  return `${Math.floor(rounded / 60)}:${rest}`;
}

const MOST_STEPS = 7; // on an axis

// An axis is a list of [position from 0 to 1, label].
function linearAxis(low, high, steps, label) {
  const step = steps.find((size) => (high - low) / size <= MOST_STEPS) ?? steps.at(-1);
  const ticks = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) {
    ticks.push([(i * step - low) / (high - low || 1), label(i * step, step)]);
  }
  return ticks;
}

function timeAxis(start, seconds) {
  const steps = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 14400];
  return linearAxis(start, start + seconds, steps, (time, step) => clockTime(time, step < 1 ? 1 : 0));
}

function hertzAxis([low, high], values, unit = "") {
  return values
    .filter((hertz) => low <= hertz && hertz <= high)
    .map((hertz) => [
      Math.log(hertz / low) / Math.log(high / low),
      hertz < 1000 ? `${hertz} ${unit}` : `${hertz / 1000}${unit && " "}k${unit}`,
    ]);
}

function chart(plot, caption, xAxis, yAxis) {
  const [figure, area] = [element("figure", "chart"), element("div", "area")];
  const ticks = (name, side, axis) => {
    const holder = element("div", `ticks ${name}`);
    holder.setAttribute("aria-hidden", "true");
    for (const [position, label] of axis) {
      holder.appendChild(element("span", "", label)).style[side] = `${100 * position}%`;
    }
    return holder;
  };
  plot.setAttribute("role", "img");
  plot.setAttribute("aria-label", caption);
  area.append(plot);
  figure.append(ticks("y", "bottom", yAxis), area, ticks("x", "left", xAxis), element("figcaption", "", caption));
  return figure;
}

// Points are [x, y], each from 0 to 1.
function curve(points) {
  const holder = element("div");
  const path = points.map(([x, y]) => `${(1000 * x).toFixed(1)},${(100 - 98 * y).toFixed(1)}`);
  holder.innerHTML = `<svg viewBox="0 0 1000 100" preserveAspectRatio="none"><path d="M${path.join(" ")}"/></svg>`;
  return holder.firstChild;
}

function filledCurve(base64) {
  const heights = bytes(base64);
  const points = Array.from(heights, (height, i) => [i / (heights.length - 1), height / 255]);
  return curve([[0, 0], ...points, [1, 0]]);
}

// A template with lags: frequency across, and time upwards.
function patch(base64, height, colour) {
  const level = bytes(base64);
  const picture = new Spectrogram([height, level.length / height], level, new Uint8Array(level.length));
  picture.paint([colour]);
  return picture.canvas;
}

function convergenceChart({ steps, objective }) {
  const [low, high, last] = [Math.min(...objective), Math.max(...objective), steps.at(-1) || 1];
  const points = steps.map((step, i) => [step / last, (objective[i] - low) / (high - low || 1)]);
  const sizes = [1, 10, 100, 1e3, 1e4, 1e5].flatMap((size) => [size, 2 * size, 5 * size]);
  const levels = [0, 0.5, 1].map((share) => [share, (low + share * (high - low)).toExponential(2)]);
  return chart(curve(points), "Objective, by iteration", linearAxis(0, last, sizes, String), levels);
}

// Hues a golden angle apart stay distinct from their neighbours, however many there are.
function colourOf(index) {
  const [hue, lightness] = [(205 + index * 137.5) % 360, [0.62, 0.7, 0.52][Math.floor(index / 8) % 3]];
  // From HSL, at a saturation of 0.85, to RGB.
  const reach = 0.85 * Math.min(lightness, 1 - lightness);
  return [0, 8, 4].map((n) => {
    const k = (n + hue / 30) % 12;
    return Math.round(255 * (lightness - reach * Math.max(-1, Math.min(k - 3, 9 - k, 1))));
  });
}

// `level` and `strongest` have a byte for each point, from the lowest row up. The latter picks its colour.
class Spectrogram {
  constructor([height, width], level, strongest) {
    Object.assign(this, { level, strongest });
    this.canvas = Object.assign(element("canvas"), { width, height });
  }

  paint(colours) {
    const { width, height } = this.canvas;
    const image = new ImageData(width, height);
    this.level.forEach((level, i) => {
      const pixel = 4 * ((height - 1 - Math.floor(i / width)) * width + (i % width));
      image.data.set(colours[this.strongest[i]], pixel);
      image.data[pixel + 3] = 340 * (level / 255) ** 1.5; // faint sound fades away, and loud sound is opaque
    });
    this.canvas.getContext("2d").putImageData(image, 0, 0);
  }
}
