// One transport for all the sources. They start at the same instant of one audio clock.

class Player {
  constructor(seconds) {
    this.seconds = seconds;
    this.context = null; // browsers allow sound only after a gesture
    this.nodes = [];
    this.levels = [];
    this.offset = 0;
  }

  async load(files) {
    const decoder = new OfflineAudioContext(2, 1, 44100);
    this.buffers = await Promise.all(files.map((file) => decoder.decodeAudioData(file.buffer)));
  }

  get isPlaying() {
    return this.nodes.length > 0;
  }

  get position() {
    const played = this.isPlaying ? Math.max(this.context.currentTime - this.startedAt, 0) : 0;
    return Math.min(this.offset + played, this.seconds);
  }

  play() {
    if (!this.context) {
      this.context = new AudioContext({ sampleRate: 44100 });
      this.gains = this.levels.map((gain) => new GainNode(this.context, { gain }));
      for (const gain of this.gains) gain.connect(this.context.destination);
    }
    this.context.resume();
    if (this.offset >= this.seconds) this.offset = 0;
    this.startedAt = this.context.currentTime + 0.05;
    this.nodes = this.buffers.map((buffer, i) => {
      const node = new AudioBufferSourceNode(this.context, { buffer });
      node.connect(this.gains[i]);
      node.start(this.startedAt, this.offset);
      return node;
    });
  }

  pause() {
    this.offset = this.position;
    for (const node of this.nodes.splice(0)) node.stop();
  }

  seek(seconds) {
    const wasPlaying = this.isPlaying;
    this.pause();
    this.offset = Math.min(Math.max(seconds, 0), this.seconds);
    if (wasPlaying && this.offset < this.seconds) this.play();
  }

  setLevels(levels) {
    this.levels = levels;
    // A short glide, as a jump in gain would click.
    this.gains?.forEach(({ gain }, i) => gain.setTargetAtTime(levels[i], this.context.currentTime, 0.008));
  }
}
