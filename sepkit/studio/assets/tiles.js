// The spectrogram's tiles: fetched when they come into view, and coloured by what is heard.

const TILES_KEPT = 120;
const TILES_AT_ONCE = 2; // so that sound never waits behind pictures

// From black through purple and orange to pale yellow, for each level.
const HEAT = (() => {
  const stops = [[8, 8, 15], [16, 12, 42], [52, 20, 98], [126, 36, 120], [206, 68, 96], [249, 142, 70], [253, 236, 160]];
  return Array.from({ length: 256 }, (_, level) => {
    const place = (level / 256) * (stops.length - 1);
    const [low, high] = [stops[Math.floor(place)], stops[Math.floor(place) + 1]];
    return low.map((value, i) => value + (high[i] - value) * (place % 1));
  });
})();

const brightnessOf = (level) => 1.45 * (level / 255) ** 1.5; // faint sound stays dark, and the loudest glows

class Tiles {
  constructor(onload) {
    Object.assign(this, { onload, tiles: new Map(), loading: new Set() });
  }

  // `look` is { state, side, gains, colours }. Gives a canvas, or nothing if it has not come yet.
  get(look, hop, index, mayFetch) {
    const key = `${look.side === "before" ? look.state.file : look.state.sound}/${look.side}/${hop}/${index}`;
    const tile = this.tiles.get(key);
    if (!tile && mayFetch) this.fetch(key, `tile/${look.state.sound}/${look.side}/${hop}/${index}`);
    if (tile && tile.gains !== String(look.gains)) this.paint(tile, look);
    return tile?.canvas;
  }

  async fetch(key, path) {
    if (this.loading.has(key) || this.loading.size >= TILES_AT_ONCE) return;
    this.loading.add(key);
    const levels = new Uint8Array(await askBytes(path).catch(() => 0));
    this.loading.delete(key);
    this.tiles.set(key, { levels, canvas: element("canvas") });
    if (this.tiles.size > TILES_KEPT) this.tiles.delete(this.tiles.keys().next().value);
    this.onload();
  }

  // Levels are (sources, columns, rows from the lowest). Each point shows its strongest source, after the gains.
  paint(tile, { state: { rows, columns, range_db }, gains, colours }) {
    const [image, size] = [new ImageData(columns, rows), rows * columns];
    const lifts = gains.map((gain) => (gain === null ? -Infinity : (255 * gain) / range_db));
    for (let i = 0; i < size; i++) {
      let [level, strongest] = [0, 0];
      for (let source = 0; source < lifts.length; source++) {
        const own = tile.levels[source * size + i] + lifts[source];
        if (own > level) [level, strongest] = [Math.min(own, 255), source];
      }
      const pixel = 4 * ((rows - 1 - (i % rows)) * columns + Math.floor(i / rows));
      const [colour, light] = colours ? [colours[strongest], brightnessOf(level)] : [HEAT[Math.floor(level)], 1];
      for (let c = 0; c < 3; c++) image.data[pixel + c] = Math.max(colour[c] * light, HEAT[0][c]);
      image.data[pixel + 3] = 255;
    }
    Object.assign(tile.canvas, { width: columns, height: rows }).getContext("2d").putImageData(image, 0, 0);
    tile.gains = String(gains);
  }
}
