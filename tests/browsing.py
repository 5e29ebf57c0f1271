"""Listening to a page in a real browser."""

# Taps whatever reaches the loudspeakers, and records when each source is started.
TAP = """
const connect = AudioNode.prototype.connect, start = AudioBufferSourceNode.prototype.start;
window.starts = [];
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode) {
    if (window.tap?.context !== this.context)
      window.tap = new AnalyserNode(this.context, { fftSize: 8192, smoothingTimeConstant: 0 });
    connect.call(this, window.tap);
  }
  return connect.call(this, target);
};
AudioBufferSourceNode.prototype.start = function (...times) {
  window.starts.push(times);
  return start.apply(this, times);
};
window.isHeard = (hertz) => {
  const decibels = new Float32Array(4096);
  window.tap.getFloatFrequencyData(decibels);
  return decibels[Math.round((hertz * 8192) / window.tap.context.sampleRate)] > -55;
};
"""


def wait_until(page, expression):
    for _ in range(200):
        if page.evaluate(expression):
            return
        page.wait_for_timeout(25)
    raise AssertionError(expression)


def drag(page, selector, start, stop):
    """Points are shares of the element's width and height, from its top left."""
    page.locator(selector).scroll_into_view_if_needed()
    box = page.locator(selector).bounding_box()
    points = [(box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in (start, stop)]
    page.mouse.move(*points[0])
    page.mouse.down()
    page.mouse.move(*points[1], steps=3)
    page.mouse.up()
