// The picture of the recording: which part is in view, and any notes that lie on it.

const NARROWEST_SECONDS = 0.5;
const LEAST_HOP = 16; // samples in a column
const WHEEL_PER_DOUBLING = 300; // pixels
const LAST_LABEL = 0.97; // of the width; a later one would stick out of a narrow window
const FOLLOWED_SHARE = 0.1; // of the view, that lies before the playhead after a turn of the page
const DRUM_HERTZ = { kick: 65, toms: 120, snare: 270, cymbals: 4900, hihat: 11000 }; // where each is drawn
const NOTE_COLOUR = "#7ee7ff";

class View {
  constructor(onmove) {
    Object.assign(this, { onmove, start: 0, span: 1, notes: [], look: null, frame: 0 });
    this.tiles = new Tiles(() => this.redraw());
    new ResizeObserver(() => this.redraw()).observe(byId("area"));
    byId("scroll").oninput = ({ target }) => this.show(Number(target.value), this.span);
    byId("area").addEventListener("wheel", (event) => this.wheel(event), { passive: false });
  }

  get seconds() {
    return this.look.state.seconds;
  }

  timeAt(x) {
    return this.start + x * this.span;
  }

  hertzAt(y) {
    const [low, high] = this.look.state.hertz;
    return low * (high / low) ** y;
  }

  heightOf(hertz) {
    const [low, high] = this.look.state.hertz;
    return Math.min(Math.max(Math.log(hertz / low) / Math.log(high / low), 0), 1);
  }

  reveal(seconds) {
    this.show(seconds - FOLLOWED_SHARE * this.span, this.span);
  }

  show(start, span) {
    this.span = Math.min(Math.max(span, NARROWEST_SECONDS), this.seconds);
    this.start = Math.min(Math.max(start, 0), this.seconds - this.span);
    this.redraw();
    if (task) this.onmove();
  }

  zoom(factor, around) {
    const share = Math.min(Math.max((around - this.start) / this.span, 0), 1);
    const span = Math.max(this.span * factor, NARROWEST_SECONDS);
    this.show(this.timeAt(share) - share * span, span);
  }

  wheel(event) {
    event.preventDefault();
    const { left, width } = byId("area").getBoundingClientRect();
    const sideways = event.deltaX || (event.shiftKey ? event.deltaY : 0);
    if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.show(this.timeAt(sideways / width), this.span);
    else this.zoom(2 ** (event.deltaY / WHEEL_PER_DOUBLING), this.timeAt((event.clientX - left) / width));
  }

  showPlayhead(seconds, isFollowed) {
    const [share, wasInView] = [(seconds - this.start) / this.span, this.isPlayheadInView];
    this.isPlayheadInView = 0 <= share && share <= 1;
    if (isFollowed && wasInView && !this.isPlayheadInView) this.reveal(seconds);
    this.playhead = seconds;
    byId("playhead").style.transform = `translateX(${100 * share}%)`;
  }

  redraw() {
    cancelAnimationFrame(this.frame);
    if (this.look) this.frame = requestAnimationFrame(() => this.draw());
  }

  draw() {
    const [canvas, { state, side }] = [byId("picture"), this.look];
    const { clientWidth: width, clientHeight: height } = byId("area");
    Object.assign(canvas, { width, height });
    const hop = Math.max(2 ** Math.round(Math.log2((this.span * state.sr) / Math.max(width, 1))), LEAST_HOP);
    const before = { state, side: "before", gains: [0] };
    const showsAfter = side === "after" && hop * state.columns <= state.longest_tile * state.sr;
    // Coarser tiles that are at hand fill the gaps until the right ones come.
    for (const coarser of [16, 8, 4, 2]) this.drawTiles(showsAfter ? this.look : before, hop * coarser, false);
    const hasOriginal = this.drawTiles(before, hop, true);
    const isDone = showsAfter ? this.drawTiles(this.look, hop, true) : hasOriginal;
    canvas.setAttribute("aria-busy", !isDone);
    let caption = isDone ? "After" : "Drawing…";
    if (!showsAfter) caption = side === "before" ? "Before" : "Zoom in to see the result";
    Object.assign(byId("caption"), { textContent: caption, hidden: !state.is_edited });
    this.drawNotes();
    this.drawSurroundings();
  }

  drawNotes() {
    const { width, height } = byId("picture");
    const pen = Object.assign(byId("picture").getContext("2d"), { fillStyle: NOTE_COLOUR });
    for (const [part, pitch, onset, offset] of this.notes) {
      const y = height * Math.max(1 - this.heightOf(DRUM_HERTZ[part] ?? 440 * 2 ** ((pitch - 69) / 12)), 0.02);
      const [x, length] = [((onset - this.start) / this.span) * width, ((offset - onset) / this.span) * width];
      pen.fillRect(x, y - 1, length, 2);
      pen.fillRect(x, y - 3, 2, 6);
    }
  }

  // The axes, the scroll bar and the playhead.
  drawSurroundings() {
    const labels = (axis, edge) => axis.map(([place, text]) => placed(element("span", "", text), { [edge]: place }));
    const times = timeAxis(this.start, this.span).filter(([place]) => place < LAST_LABEL);
    byId("ruler").replaceChildren(...labels(times, "left"));
    byId("hertz").replaceChildren(...labels(hertzAxis(this.look.state.hertz, [100, 300, 1e3, 3e3, 1e4], "Hz"), "bottom"));
    Object.assign(byId("scroll"), { max: this.seconds - this.span, disabled: this.span >= this.seconds }).value = this.start;
    byId("scroll").style.setProperty("--shown", `${(100 * this.span) / this.seconds}%`);
    this.showPlayhead(this.playhead ?? 0, false);
  }

  // Gives whether every one was there.
  drawTiles(look, hop, mayFetch) {
    const [canvas, length] = [byId("picture"), (hop * look.state.columns) / look.state.sr];
    const pixel = (index) => Math.round(((index * length - this.start) / this.span) * canvas.width);
    let isWhole = true;
    for (let index = Math.floor(this.start / length); index * length < this.timeAt(1); index++) {
      const tile = this.tiles.get(look, hop, index, mayFetch);
      if (tile) canvas.getContext("2d").drawImage(tile, pixel(index), 0, pixel(index + 1) - pixel(index), canvas.height);
      else isWhole = false;
    }
    return isWhole;
  }
}

function placed(node, shares) {
  for (const [edge, share] of Object.entries(shares)) node.style[edge] = `${100 * share}%`;
  return node;
}
