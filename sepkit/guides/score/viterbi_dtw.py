"""The Viterbi algorithm, with jumps, and dynamic time warping (DTW) in a Sakoe-Chiba band.

The first follows a score freely. The second refines that rough path to the nearest frame.
"""

from typing import NamedTuple

import numpy as np

from sepkit.utils.threads import pieces

OUTSIDE = -1  # a frame that matches no part of the score

# Viterbi transitions. But for the jump, each is the number of states that it advances.
_STAY = 0
_STEP = 1
_SKIP = 2
_JUMP = 3

# DTW steps, by which frames advance.
_BOTH = 0
_EXPECTED_ALONE = 1
_HEARD_ALONE = 2

_CELLS = 2**25  # frames times states in memory
_LOOKAHEAD = 200  # frames that are seen before deciding
_FORWARD = "void(f4[:, ::1], f4[::1], u1[:, ::1], intp[::1], f4, f4)"


class Costs(NamedTuple):
    """What a path pays, in units of one frame's similarity."""

    outside: float  # the similarity that is granted to such a frame, and to a rest
    off_tempo: float  # of staying or skipping
    jump: float


class ScorePath(NamedTuple):
    states: np.ndarray  # each heard frame's frame of the score, or OUTSIDE
    is_jump: np.ndarray
    reward: float  # for each frame: its similarity, less the costs


def viterbi(heard: np.ndarray, written: np.ndarray, is_rest: np.ndarray, costs: Costs) -> ScorePath:
    """Find the best path through a score. At each frame it stays, steps, skips one or jumps."""
    from sepkit.utils.jit import compiled

    forward = compiled(_forward, _FORWARD, fastmath=True)
    n_states = len(written) + 1  # the last is outside the score
    written = np.vstack([written, written[:1]])
    granted = np.flatnonzero(np.r_[is_rest, True])  # the states whose similarity is fixed
    totals = np.zeros(n_states, np.float32)
    states, is_jump = np.empty(len(heard), int), np.empty(len(heard), bool)
    for piece in pieces(len(heard), max(_CELLS // n_states, 2 * _LOOKAHEAD)):
        similarity = heard[piece.start : piece.stop + _LOOKAHEAD] @ written.T
        similarity[:, granted] = costs.outside
        moves, leaders = np.empty(similarity.shape, np.uint8), np.empty(len(similarity), np.intp)
        forward(similarity, totals, moves, leaders, costs.off_tempo, costs.jump)
        state = int(totals.argmax())
        for t in reversed(range(len(similarity))):
            move = int(moves[t, state])
            if piece.start + t < piece.stop:
                states[piece.start + t], is_jump[piece.start + t] = state, move == _JUMP
            state = leaders[t] if move == _JUMP else state - move
        totals = np.full(n_states, -1e6, np.float32)
        totals[states[piece.stop - 1]] = 0  # the next piece goes on from where this one ends

    matched = np.vecdot(heard, written[states])
    matched[np.isin(states, granted)] = costs.outside
    is_off_tempo = (
        (np.diff(states, prepend=states[0] - 1) != 1) & (states < n_states - 1) & ~is_jump
    )
    reward = matched.sum() - costs.jump * is_jump.sum() - costs.off_tempo * is_off_tempo.sum()
    return ScorePath(
        np.where(states == n_states - 1, OUTSIDE, states), is_jump, reward / len(heard)
    )


def _forward(similarity, totals, moves, leaders, off_tempo, jump):  # type: ignore[no-untyped-def]
    """Fill in the best move into each (frame, state), and the state that a jump comes from."""
    last = len(totals) - 1  # the state outside the score
    before = np.full(len(totals) + 2, -np.float32(1e9))  # two unreachable states come first
    for t in range(len(similarity)):
        leaders[t] = leader = totals.argmax()
        leap, gains, chosen = totals[leader] - jump, similarity[t], moves[t]
        for s in range(len(totals)):
            before[s + 2] = totals[s]
        for s in range(last):
            stay, step, skip = before[s + 2] - off_tempo, before[s + 1], before[s] - off_tempo
            best = max(max(stay, step), max(skip, leap))
            move = _SKIP if best == skip else _JUMP
            move = _STAY if best == stay else move
            chosen[s] = _STEP if best == step else move
            totals[s] = best + gains[s]
        chosen[last] = _STAY if totals[last] >= leap else _JUMP
        totals[last] = max(totals[last], leap) + gains[last]


def dtw(expected: np.ndarray, heard: np.ndarray, reach: int) -> np.ndarray:
    """Return the last heard frame that goes with each expected one, at most `reach` from it."""
    from sepkit.utils.jit import compiled

    padded = np.pad(heard, ((reach, reach), (0, 0)), constant_values=-1e3)
    near = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0)
    distances = np.ascontiguousarray(1 - np.einsum("tb,tbd->td", expected, near), np.float64)
    return compiled(_banded_dtw, "intp[::1](f8[:, ::1])")(distances)


def _banded_dtw(totals):  # type: ignore[no-untyped-def]
    """Sum the distances and backtrack. Entry (t, d) pairs frame t with frame t + d - reach."""
    n_frames, width = totals.shape
    reach, origins = width // 2, np.zeros(totals.shape, np.uint8)
    totals[0, :reach] = np.inf
    for t in range(n_frames):
        for d in range(reach + 1 if t == 0 else 0, width):
            both = totals[t - 1, d] if t else np.inf
            expected_alone = totals[t - 1, d + 1] if t and d + 1 < width else np.inf
            heard_alone = totals[t, d - 1] if d else np.inf
            best = min(both, expected_alone, heard_alone)
            alone = _EXPECTED_ALONE if best == expected_alone else _HEARD_ALONE
            origins[t, d] = _BOTH if best == both else alone
            totals[t, d] += best
    ends, t, d = np.zeros(n_frames, np.intp), n_frames - 1, reach
    while t >= 0:
        ends[t] = max(ends[t], t + d - reach)
        if origins[t, d] == _HEARD_ALONE:
            d -= 1
        elif origins[t, d] == _EXPECTED_ALONE:
            t, d = t - 1, d + 1
        else:
            t -= 1
    return ends
