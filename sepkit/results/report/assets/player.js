// One transport for all the tracks. They start at the same instant of one audio clock.
// Audio comes in chunks, so that a recording of any length can play; a short one is a single chunk.

const START_DELAY = 0.05; // seconds
const QUEUED_SECONDS = 2;
const SHORTEST_LOOP = 0.05;
const FADE_SECONDS = 0.004;
const STOP_SECONDS = 0.06; // by when a fade-out is over
const GLIDE_SECONDS = 0.008; // a jump in gain would click

class Player {
  // `chunk(index)` gives a promise of an AudioBuffer for each track.
  constructor({ seconds, sampleRate, chunkSeconds, chunk }) {
    Object.assign(this, { seconds, sampleRate, chunkSeconds, chunk });
    this.context = null; // browsers allow sound only after a gesture
    this.pieces = []; // queued: { when, from, to, nodes }
    this.levels = [];
    this.gains = []; // a node for each track
    this.offset = 0;
    this.loop = null; // [from, to]
    this.run = null; // one for each time that it starts to play
    this.onerror = () => {};
  }

  get isPlaying() {
    return this.run !== null;
  }

  get position() {
    const now = this.context?.currentTime;
    const piece = this.pieces.findLast(({ when }) => when <= now);
    return piece ? Math.min(piece.from + now - piece.when, piece.to) : this.offset;
  }

  play() {
    if (!this.context) {
      const isUsual = 8000 <= this.sampleRate && this.sampleRate <= 96000;
      this.context = new AudioContext(isUsual ? { sampleRate: this.sampleRate } : {});
    }
    this.context.resume();
    const [first, last] = this.loop ?? [0, this.seconds];
    if (this.offset < first || this.offset >= last) this.offset = first;
    this.run = {};
    this.feed(this.run).catch((error) => {
      this.pause();
      this.onerror(error);
    });
  }

  // Keeps the queue filled until this run is over.
  async feed(run) {
    const onSample = (seconds) => Math.round(seconds * this.sampleRate) / this.sampleRate;
    let [from, when] = [onSample(this.offset), 0];
    while (this.run === run) {
      const end = onSample(this.loop?.[1] ?? this.seconds);
      if (this.loop && from >= end) from = onSample(this.loop[0]);
      if (from >= end && this.context.currentTime >= when) {
        this.pause();
        this.offset = this.seconds;
      } else if (from >= end || when - this.context.currentTime > QUEUED_SECONDS) {
        await new Promise((resolve) => setTimeout(resolve, 50));
      } else {
        const index = Math.floor(from / this.chunkSeconds);
        const buffers = await this.chunk(index);
        if (this.run !== run) return;
        const to = Math.min((index + 1) * this.chunkSeconds, end);
        const isAfterGap = when < this.context.currentTime + START_DELAY / 2;
        if (isAfterGap) when = onSample(this.context.currentTime + START_DELAY);
        this.queue(buffers, { when, from, to, isAfterGap }, from - index * this.chunkSeconds);
        [from, when] = [to, when + to - from];
      }
    }
  }

  queue(buffers, piece, offset) {
    const nodes = buffers.map((buffer, i) => {
      const node = new AudioBufferSourceNode(this.context, { buffer });
      const stopper = new GainNode(this.context);
      node.connect(this.fader(piece)).connect(stopper).connect(this.gainOf(i));
      node.start(piece.when, offset, piece.to - piece.from);
      return { node, stopper };
    });
    const current = this.pieces.findLastIndex(({ when }) => when <= this.context.currentTime);
    this.pieces = [...this.pieces.slice(Math.max(current, 0)), { ...piece, nodes }];
  }

  gainOf(track) {
    if (!this.gains[track]) (this.gains[track] = new GainNode(this.context, { gain: this.levels[track] })).connect(this.context.destination);
    return this.gains[track];
  }

  // Without a fade, each start, each end and each turn of a loop would click.
  fader({ when, from, to, isAfterGap }) {
    const isAt = (seconds, edge) => Math.abs(seconds - edge) < 1 / this.sampleRate;
    const [end, fade] = [when + to - from, Math.min(FADE_SECONDS, (to - from) / 2)];
    const fadesIn = isAfterGap || (this.loop && isAt(from, this.loop[0]));
    const fader = new GainNode(this.context, { gain: fadesIn ? 0 : 1 }); // rounding can start the sound a sample early
    if (fadesIn) fader.gain.setValueAtTime(0, when).linearRampToValueAtTime(1, when + fade);
    if (isAt(to, this.loop?.[1] ?? this.seconds)) fader.gain.setValueAtTime(1, end - fade).linearRampToValueAtTime(0, end);
    return fader;
  }

  pause() {
    this.offset = this.position;
    this.run = null;
    for (const { node, stopper } of this.pieces.splice(0).flatMap(({ nodes }) => nodes)) {
      stopper.gain.setTargetAtTime(0, this.context.currentTime, GLIDE_SECONDS);
      node.stop(this.context.currentTime + STOP_SECONDS);
    }
  }

  toggle() {
    this.isPlaying ? this.pause() : this.play();
  }

  seek(seconds) {
    const wasPlaying = this.isPlaying;
    this.pause();
    this.offset = Math.min(Math.max(seconds, 0), this.seconds);
    if (wasPlaying && this.offset < this.seconds) this.play();
  }

  setLoop(loop) {
    this.loop = loop && loop[1] - loop[0] >= SHORTEST_LOOP ? loop : null;
    this.seek(this.position);
  }

  setLevels(levels) {
    this.levels = levels;
    this.gains.forEach(({ gain }, i) => gain.setTargetAtTime(levels[i] ?? 0, this.context.currentTime, GLIDE_SECONDS));
  }

  close() {
    this.pause();
    setTimeout(() => this.context?.close(), 2000 * STOP_SECONDS);
  }
}
