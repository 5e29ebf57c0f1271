"""Where one recording's sound is in another: the offset, and the drift between their clocks.

A probe of a few seconds votes for a rough lag, by GCC-PHAT (Knapp and Carter, 1976). From there
the lag is followed, a piece at a time. Each piece's cross-spectrum is matched with that of the
others, and not with one impulse, so a room's echoes and several sources help and do not mislead.
"""

from dataclasses import dataclass, replace
from itertools import pairwise, repeat

import numpy as np
import scipy  # its subpackages are slow to load, and wait until they are used

from sepkit.audio.reader import resampled
from sepkit.audio.recording import Recording, Stream
from sepkit.utils.feedback import progress
from sepkit.utils.threads import parallel_map, pieces

_RATE = 8000  # Hz, at which the two are compared
_TINY = 1e-30

_WHITENING_FRAME = 512  # samples
_QUIET_BIN = 0.01  # of the mean magnitude; below it, a bin is not raised further
_VOTER = 2 * _RATE  # samples; drift would blur a longer one
_VOTERS = 8  # in a probe
_SEARCH_SIZE = 2**18  # samples of the other recording that are searched at once
_CELL = 32  # samples, a power of 2; lags so near one another pool their votes
_PROBES_FOR_EACH_LENGTH = 20  # at most, in as much of the reference as the other is long
_SURE = 4.5  # the best lag's lead over the median, in leads of the 90th percentile
_TIED = 0.9  # of the best lag's lead

_FRAME = 2048  # samples; long enough to hold a room's early echoes
_PIECE_FRAMES = 8  # half overlapped, so about a second
_MOST_PIECES = 4000  # longer recordings leave gaps between them
_REACH = 32  # samples by which the lag may differ from what is expected
_FINER = 4  # a correlation is sampled this many times for each sample
_MATCHED = 4.5  # a piece's peak, in standard deviations of its correlation
_FORGETTING = 0.98  # of the pieces before
_SLOPE_SECONDS = 10  # in less, the drift is not yet known
_SAME_LAG = 0.05  # seconds
_COVERED = 0.75  # of a probe's pieces
_FADED = 0.25  # of a path's greatest strength

_REFITS = (4.0, 1.0, 0.5, 0.3)  # samples beyond which a piece counts as an outlier, in turn
_KNOT_SECONDS = 120  # the drift changes with a recorder's warmth, and so slowly
_STIFFNESS = 0.01  # carries the drift through a gap
_LEAST_SLIP = 0.15  # samples over the whole span; less is within the error
_SWITCH = 12.0  # the cost of changing from one span to another, in standard deviations
_PLAIN = 2 * _MATCHED  # a piece that matches so well leaves no doubt that the lag holds
_LEAST_PIECES = 2


@dataclass(frozen=True, eq=False)
class Span:
    """A passage of the reference whose sound is in the other recording. All is in seconds."""

    start: float
    stop: float
    times: np.ndarray  # of the reference, ascending, as far as both recordings run
    lags: np.ndarray  # the other's time less the reference's, at those times
    sureness: float  # unrelated recordings give about 3, and none under 4.5 is kept

    def lag_at(self, times: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(times, self.times, self.lags))

    @property
    def drift_ppm(self) -> float:
        """How much faster the other's clock runs, on average."""
        return float(1e6 * (self.lags[-1] - self.lags[0]) / (self.times[-1] - self.times[0]))

    def inverse(self) -> "Span":
        """The same passage, with the other recording as the reference."""
        start, stop = (time + float(self.lag_at(time)) for time in (self.start, self.stop))
        return Span(start, stop, self.times + self.lags, -self.lags, self.sureness)


def find_spans(reference: Recording, other: Recording, *, repeats: bool = False) -> list[Span]:
    """Find the passages that the two share, in order. There are none if they are unrelated.

    A dropout or a cut starts a new span. A lag is that of the strongest path between the two.
    With `repeats`, the other may hold loops, so a passage that is matched is searched even so.
    """
    x, y = parallel_map(_mono, (reference, other))
    white = _whitened(y)
    step = max((_PIECE_FRAMES * _FRAME) // 2, x.n_samples // _MOST_PIECES)
    starts = np.arange(0, x.n_samples, step)
    stride = max(_VOTERS * _VOTER, y.n_samples // _PROBES_FOR_EACH_LENGTH)
    paths: list[_Path] = []
    for first in _probes(x.n_samples, stride):
        progress("aligning", first / x.n_samples)
        probed = (starts > first - step) & (starts < first + _VOTERS * _VOTER)
        matched = [path for path in paths if np.any(path.strengths[probed] > _MATCHED)]
        if not repeats:
            matched = [path for path in matched if not _has_faded(path, probed)]
        shares = [np.mean(path.strengths[probed] > _MATCHED) for path in matched]
        if not repeats and max(shares, default=0) >= _COVERED:
            continue
        cells = _cells(x, first, white)
        voter_of = ((starts[probed] - first + step // 2) // _VOTER).clip(0, len(cells) - 1)
        # One clock is tried as well, as a sound that was played twice may outvote the bleed.
        for farthest in repeat(np.inf) if repeats else (np.inf, _SAME_LAG):
            if not cells.any():
                break
            lag, sureness = _rough_lag(cells, first, 1 if repeats else _TIED, farthest)
            if sureness <= _SURE:
                break
            gaps = (path.span.lag_at(first / _RATE) - lag / _RATE for path in matched)
            found = [path for path, gap in zip(matched, gaps, strict=True) if abs(gap) < _SAME_LAG]
            if not found:
                found = _path(x, y, starts, int(np.flatnonzero(probed)[0]), lag, sureness)
                paths += found
            if not repeats:
                matched += found
                continue
            if not found:
                break
            # A loop may be shorter than a probe, so the voters that matched least vote again.
            hits = np.bincount(voter_of, found[0].strengths[probed] > _MATCHED, len(cells))
            served = cells.any(axis=1) * hits / np.bincount(voter_of, None, len(cells)).clip(1)
            cells[served == served.max()] = 0
    return _strongest(paths, np.append(starts, x.n_samples) / _RATE, repeats=repeats)


def _probes(n_samples: int, stride: int) -> list[int]:
    """Where each begins. The last reaches the end."""
    last = max(n_samples - _VOTERS * _VOTER, 0)
    return np.linspace(0, last, -(-last // stride) + 1).astype(int).tolist()


def _mono(recording: Recording) -> Recording:
    scale = 1 / max(recording.peak, _TINY)
    parts = pieces(recording.n_samples, _SEARCH_SIZE)
    blocks = (scale * recording.read(part.start, part.stop).mean(axis=0)[:, None] for part in parts)
    return resampled(Recording(recording.name, Stream(recording.sr, 1, "float", blocks)), _RATE)


def _spectra(samples: np.ndarray, size: int) -> np.ndarray:
    """(frames, bins), under half-overlapped Hann windows."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, size)[:: size // 2]
    return scipy.fft.rfft(frames * np.hanning(size + 1)[:-1].astype(np.float32))


def _phases(spectra: np.ndarray) -> np.ndarray:
    sizes = np.abs(spectra)
    return spectra / (sizes + _QUIET_BIN * sizes.mean() + np.float32(_TINY))


def _white(recording: Recording, start: int, stop: int) -> np.ndarray:
    """These samples, with every bin about as loud as any other."""
    hop = _WHITENING_FRAME // 2
    samples = recording.read(start - hop, stop + 2 * hop)[0]
    frames = scipy.fft.irfft(_phases(_spectra(samples, _WHITENING_FRAME)))
    return (frames[:-1, hop:] + frames[1:, :hop]).ravel()[: stop - start]


def _whitened(recording: Recording) -> Recording:
    parts = pieces(recording.n_samples, _SEARCH_SIZE)
    blocks = (_white(recording, part.start, part.stop)[:, None] for part in parts)
    return Recording(recording.name, Stream(_RATE, 1, "float", blocks))


def _cells(x: Recording, first: int, white: Recording) -> np.ndarray:
    """(voters, cells): how well each part of the probe from `first` matches at each place."""
    starts = range(first, min(first + _VOTERS * _VOTER, x.n_samples), _VOTER)
    # Up to 2 kHz, which is half the work, and suffers less from drift.
    size, kept = _SEARCH_SIZE, _SEARCH_SIZE // 4 + 1
    voters = np.array(
        [scipy.fft.rfft(_white(x, at, at + _VOTER), size)[:kept].conj() for at in starts]
    )

    def search(at: int) -> np.ndarray:
        matches = scipy.fft.irfft(voters * scipy.fft.rfft(white.read(at, at + size)[0])[:kept])
        valid = np.abs(matches[:, : (size - _VOTER) // 2])
        for _ in range(_CELL.bit_length() - 2):  # by halves, as `max` is slow on a short axis
            valid = np.maximum(valid[:, ::2], valid[:, 1::2])
        return valid**2

    cells = np.hstack(parallel_map(search, range(-_VOTER, white.n_samples, size - _VOTER)))
    cells = cells[:, : (white.n_samples + _VOTER) // _CELL + 1]
    return np.maximum(cells, np.roll(cells, 1, axis=1))  # a lag may drift over a cell's edge


def _rough_lag(cells: np.ndarray, first: int, tied: float, farthest: float) -> tuple[int, float]:
    """The lag, in samples, at which most of the probe from `first` is found, and how surely.

    A loop is found at many lags. Of those with `tied` of the best one's lead, the least is taken.
    None is beyond `farthest` seconds.
    """
    apart, last = _VOTER // _CELL, len(cells) - 1
    shifted = (np.pad(own, ((last - n) * apart, n * apart)) for n, own in enumerate(cells))
    votes = np.sqrt(np.asarray(sum(shifted)))
    median, high = np.quantile(votes[votes > 0], [0.5, 0.9])
    lags = (np.arange(len(votes)) - last * apart) * _CELL - _VOTER - first
    votes *= np.abs(lags) <= farthest * _RATE
    if votes.max() <= median:
        return 0, 0.0
    rivals = lags[votes - median >= tied * (votes.max() - median)]
    is_near = np.abs(lags - rivals[np.abs(rivals).argmin()]) < _SAME_LAG * _RATE
    lag = int(lags[(votes * is_near).argmax()])
    return lag, float((votes.max() - median) / (high - median + _TINY))


@dataclass(frozen=True)
class _Path:
    """One lag, followed as far as both recordings run."""

    span: Span
    strengths: np.ndarray  # of each piece, in standard deviations; -inf where the other is off


def _has_faded(path: _Path, probed: np.ndarray) -> bool:
    """After a brief dropout the old lag still matches faintly, as the later pieces agree."""
    return bool(np.quantile(path.strengths[probed].clip(0), 0.75) < _FADED * path.strengths.max())


def _path(
    x: Recording, y: Recording, starts: np.ndarray, seed: int, lag: int, sureness: float
) -> list[_Path]:
    """The path through that piece, if it holds."""
    inside = np.flatnonzero((starts + lag > -_RATE) & (starts + lag < y.n_samples))
    seed = int(np.abs(inside - seed).argmin()) if len(inside) else 0
    if len(inside) < _LEAST_PIECES:
        return []
    cross, lags, strengths = _followed(x, y, starts[inside], seed, lag)
    times = (starts[inside] + (_PIECE_FRAMES + 1) * _FRAME / 4) / _RATE
    ends = max(-lag, 0) / _RATE, min(x.n_samples, y.n_samples - lag) / _RATE
    knots = np.linspace(ends[0] - 1, ends[1] + 1, 2 + int((ends[1] - ends[0]) / _KNOT_SECONDS))
    found = lags
    for scale in _REFITS:
        if np.count_nonzero(strengths > _MATCHED) < _LEAST_PIECES:
            return []
        at_knots = _fitted(times, found, strengths, knots, scale)
        smooth = np.interp(times, knots, at_knots)
        steadied = _advanced(cross, smooth - lags)
        total = (strengths.clip(1).astype(np.float32) @ steadied)[None]
        others = total - strengths.clip(1).astype(np.float32)[:, None] * steadied
        slips, strengths = _peaks(steadied * others.conj())
        found = smooth + slips
    # Two sources in turn can look like a drift, but a true one holds the phases stiller.
    middle = np.median(smooth)
    sums = [_advanced(cross, lag - lags).sum(axis=0) for lag in (smooth, middle)]
    if np.linalg.norm(sums[1]) >= np.linalg.norm(sums[0]):
        at_knots[:], total = middle, sums[1][None]
    at_knots += _peaks(total)[0]
    every = np.full(len(starts), -np.inf)
    every[inside] = strengths
    return [_Path(Span(*ends, knots, at_knots / _RATE, sureness), every)]


def _followed(
    x: Recording, y: Recording, starts: np.ndarray, seed: int, rough: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Walk outwards from the seed. For each piece: its cross-spectrum at a lag, that lag, and
    how strongly it matched."""
    cross = np.zeros((len(starts), _FRAME // 2 + 1), np.complex64)
    lags, strengths = np.zeros(len(starts)), np.zeros(len(starts))
    usual = np.ones(_FRAME // 2 + 1, np.complex64)  # at first, one impulse
    anchor, slope = None, 0.0
    for walk in (range(seed, len(starts)), range(seed - 1, -1, -1)):
        last = anchor or (starts[seed], rough)
        for n in walk:
            lags[n] = last[1] + slope * (starts[n] - last[0])
            cross[n] = _cross_spectrum(x, y, starts[n], lags[n])
            slip, strengths[n] = np.ravel(_peaks((cross[n] * usual.conj())[None]))
            if strengths[n] > _MATCHED:
                cross[n] = _advanced(cross[n : n + 1], np.array([slip]))[0]
                lags[n] += slip
                last = starts[n], lags[n]
                anchor = anchor or last
                if abs(last[0] - anchor[0]) > _SLOPE_SECONDS * _RATE:
                    slope = (last[1] - anchor[1]) / (last[0] - anchor[0])
                usual = _FORGETTING * usual + cross[n]
            elif anchor:
                usual += (1 - _FORGETTING) * cross[n]  # another source may be speaking
    return cross, lags, strengths


def _cross_spectrum(x: Recording, y: Recording, start: int, lag: float) -> np.ndarray:
    length, whole = (_PIECE_FRAMES + 1) * _FRAME // 2, round(lag)
    X = _spectra(x.read(start, start + length)[0], _FRAME)
    Y = _spectra(y.read(start + whole, start + whole + length)[0], _FRAME)
    cross = (_phases(Y) * _phases(X).conj()).sum(axis=0)
    return _advanced(cross[None], np.array([lag - whole]))[0]


def _advanced(cross: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Each row as it would be at a lag that is so much larger."""
    turns = np.outer(samples, scipy.fft.rfftfreq(_FRAME))
    return cross * np.exp(2j * np.pi * turns).astype(np.complex64)


def _peaks(cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the lag of its correlation's peak, and that peak in standard deviations."""
    around = np.arange(-_REACH * _FINER, _REACH * _FINER + 1)
    lags, strengths = np.zeros(len(cross)), np.zeros(len(cross))
    for n, row in enumerate(cross):
        whole = np.abs(scipy.fft.irfft(row, _FINER * _FRAME))
        best = around[whole[around].argmax()]
        before, peak, after = whole[[best - 1, best, best + 1]].tolist()
        bend = min(before + after - 2 * peak, -_TINY)
        lags[n] = (best + np.clip((before - after) / (2 * bend), -1, 1)) / _FINER
        strengths[n] = peak / (np.sqrt(np.mean(np.square(whole, dtype=float))) + _TINY)
    return lags, strengths


def _fitted(
    times: np.ndarray, lags: np.ndarray, strengths: np.ndarray, knots: np.ndarray, scale: float
) -> np.ndarray:
    """The lag at each knot of a broken line, by least squares that discounts outliers."""
    hats = np.column_stack([np.interp(times, knots, one) for one in np.eye(len(knots))])
    bends = np.diff(np.eye(len(knots)), 2, axis=0)
    trust = np.square(strengths / strengths.max()) * (strengths > _MATCHED)
    weights = trust
    for width in scale * np.array([16, 4, 2, 1]):
        normal = hats.T @ (weights[:, None] * hats) + _STIFFNESS * bends.T @ bends
        at_knots = np.linalg.lstsq(normal, hats.T @ (weights * lags))[0]
        weights = trust / (1 + np.square((lags - hats @ at_knots) / width))
    if np.ptp((hats @ at_knots)[trust > 0]) < _LEAST_SLIP:
        return np.full(len(knots), np.average(lags, weights=weights))
    return at_knots


def _excess(path: _Path, paths: list[_Path]) -> np.ndarray:
    """The strength beyond a plain match. Near lags share it, so a brief dropout still shows."""
    start = path.span.start
    near = (p for p in paths if abs(p.span.lag_at(start) - path.span.lag_at(start)) < _SAME_LAG)
    return np.asarray(np.max([own.strengths for own in near], axis=0) - _PLAIN).clip(0)


def _strongest(paths: list[_Path], edges: np.ndarray, *, repeats: bool) -> list[Span]:
    """Give each piece to a path or to none, by Viterbi's algorithm, and join the runs.

    With `repeats`, a run starts and ends with a piece that matched. Without, the lag changes only
    where it fails, and not where a sound that was played twice matches better at another.
    """
    leads = (path.strengths - _MATCHED - (0 if repeats else _excess(path, paths)) for path in paths)
    gains = np.array([*leads, np.zeros(len(edges) - 1)])
    gains = np.where(np.isinf(gains), -_SWITCH, gains.clip(-1))  # a pause says little against one
    states = np.arange(len(gains))
    scores, came_from = np.zeros(len(gains)), []
    for column in gains.T:
        came_from.append(np.where(scores >= scores.max() - _SWITCH, states, scores.argmax()))
        scores = np.maximum(scores, scores.max() - _SWITCH) + column
    chosen = [int(scores.argmax())]
    for step in came_from[:0:-1]:
        chosen.append(step[chosen[-1]])
    chosen.reverse()
    cuts = [0, *(np.flatnonzero(np.diff(chosen)) + 1), len(chosen)]
    spans = []
    for a, b in pairwise(cuts):
        if chosen[a] == len(paths):
            continue
        path, first, last = paths[chosen[a]], a, b
        if repeats and len(hits := a + np.flatnonzero(path.strengths[a:b] > _MATCHED)):
            first, last = hits[0], hits[-1] + 1
        start, stop = max(edges[first], path.span.start), min(edges[last], path.span.stop)
        spans.append(replace(path.span, start=start, stop=stop))
    return spans
