import csv
import json
from pathlib import Path

import mir_eval
import numpy as np
import pytest
import scipy.sparse
import soundfile

import sepkit
from sepkit.plugin import Factorizer
from support import SOLVERS, SR, matrix, parts, refusal, run, sdr


def write(folder, stems, sr=SR):
    Path(folder).mkdir(exist_ok=True)
    for name, samples in stems.items():
        soundfile.write(f"{folder}/{name}.wav", samples.T, sr, "FLOAT")


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("length", [3000, 70_000])
def test_scores_agree_with_mir_eval_and_with_their_formulas(length):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(3, length)) * [[1], [0.3], [2]]
    guess = (
        (np.eye(3) + 0.2) @ truth
        + 0.3 * np.roll(truth, 7, axis=1)
        + rng.normal(0, 0.2, truth.shape)
    )
    results = sepkit.evaluate(
        dict(zip("abc", truth, strict=True)), dict(zip("abc", guess, strict=True))
    )
    expected = np.transpose(mir_eval.separation.bss_eval_sources(truth, guess, False)[:3])
    for result, t, g, bss in zip(results.values(), truth, guess, expected, strict=True):
        scores = result.scores
        assert [scores.bss_sdr, scores.bss_sir, scores.bss_sar] == pytest.approx(bss, abs=1e-4)
        assert [scores.sdr, scores.si_sdr] == pytest.approx(
            [sdr(t, g), sdr(t * (t @ g) / (t @ t), g)]
        )
        assert result.mixture.sdr == pytest.approx(sdr(t, truth.mean(axis=0)))


def test_pairing_silence_and_a_missing_estimate():
    a, b, c, d = parts((57, 61, 64, 70))[:, None] * [[1], [0.5]]
    write("truth", {"a": a, "b": b, "c": c, "d": d, "quiet": 0 * a})
    write("guess", {"a": 0 * a, "01": c + 0.1 * b, "02": b, "quiet": d})
    results = json.loads(run("evaluate", "truth", "guess", "--json").out)
    assert {name: r["estimate"] for name, r in results.items()} == {
        "a": "a",
        "b": "02",
        "c": "01",
        "d": None,
        "quiet": None,
    }
    assert results["quiet"]["silent"] and results["a"]["scores"]["sdr"] == pytest.approx(0)
    assert results["c"]["scores"]["sdr"] == pytest.approx(sdr(c, c + 0.1 * b), abs=1e-3)
    assert "the truth is silent" in run("evaluate", "truth", "guess").out


def test_stems_that_do_not_match_are_refused():
    a = parts()[0]
    write("truth", {"a": a})
    for samples, sr, message in (
        (a, 16000, "one rate"),
        (a[:999], SR, "same passage"),
        (np.array([a, a]), SR, "channels"),
    ):
        write("guess", {"a": samples}, sr)
        assert message in refusal(1, "evaluate", "truth", "guess")
    assert "not a folder" in refusal(1, "evaluate", "truth", "gone")


def test_compare_uses_the_same_starts_and_keeps_penalties_apart():
    broken = Factorizer(name="broken", step=lambda problem, W, H: (W, H * np.nan))
    comparison = sepkit.compare(matrix(), 3, solvers=[broken, *SOLVERS], n_starts=2, max_iter=9)
    assert "NaN" in comparison.failures["broken"]
    for penalty, solvers in comparison.runs.items():
        assert list(solvers) == [name for name in SOLVERS if name.endswith(penalty)]
        assert len({run.objective[0] for runs in solvers.values() for run in runs}) == 2
    ends = [
        sepkit.factorize(matrix(), 3, solver="mm-l1", max_iter=9, seed=s).objective[-1] / 1350
        for s in (0, 1)
    ]
    assert comparison.summary()[0]["objective"] == pytest.approx(
        {"mean": np.mean(ends), "std": np.std(ends)}
    )


def test_compare_reads_audio_and_matrices(song):
    np.save("a.npy", matrix())
    np.savez("b.npz", V=matrix(), other=1)
    scipy.sparse.save_npz("c.npz", scipy.sparse.csr_array(matrix()))
    options = ("--solver", "mm-log", "--starts", 1, "--max-iter", 5, "--paper", "--json")
    found = [json.loads(run("compare", name, *options).out) for name in ("a.npy", "b.npz", "c.npz")]
    assert np.ptp([result["solvers"][0]["objective"]["mean"] for result in found]) < 1e-9
    table = run("compare", "song.wav", "--max-iter", 5, "--plot", "a.png").out
    assert "385 x 126" in table and "only within a table" in table
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    np.save("pickled.npy", np.array([{}]))
    assert "not a numeric matrix" in refusal(1, "compare", "pickled.npy")


def band():
    rng = np.random.default_rng(0)
    truth = dict(
        zip(("bass", "drums", "other", "vocals"), rng.normal(0, 0.1, (4, 4000)), strict=True)
    )
    backing, noise = truth["bass"] + truth["drums"] + truth["other"], rng.normal(0, 0.01, 4000)
    return truth, backing, 0.2 * truth["vocals"] + noise


def figures(result):
    return [*result["scores"].values(), *list(result["mixture"].values())[:4]]


@pytest.mark.parametrize("name", ["accompaniment", "rest", "Instrumental"])
@pytest.mark.parametrize("has_true_sum", [False, True])
def test_a_catch_all_is_scored_against_what_nothing_else_estimates(name, has_true_sum):
    truth, backing, leak = band()
    voice = truth["vocals"]
    write("four", truth | ({"accompaniment": backing} if has_true_sum else {}))
    write("two", {"vocals": voice, "accompaniment": backing})
    write("guess", {"01": voice - leak, name: backing + leak})
    output = run("evaluate", "four", "guess", "--json")
    assert "bass + drums + other" in output.err
    four, two = json.loads(output.out), json.loads(run("evaluate", "two", "guess", "--json").out)
    summed = four["accompaniment" if has_true_sum else name]
    assert summed["estimate"] == name
    assert summed["scores"]["sdr"] == pytest.approx(sdr(backing, backing + leak), abs=1e-3)
    assert summed["mixture"]["sdr"] == pytest.approx(sdr(backing, (backing + voice) / 2), abs=1e-3)
    assert figures(summed) == pytest.approx(figures(two["accompaniment"]), abs=1e-3)
    assert figures(four["vocals"]) == pytest.approx(figures(two["vocals"]), abs=1e-3)
    assert [four[part]["estimate"] for part in ("bass", "drums", "other")] == [None] * 3


def test_true_stems_that_are_sums_of_others_change_no_score():
    truth, backing, leak = band()
    guess = {name: samples + leak for name, samples in truth.items()}
    sums = {"band": backing, "rhythm": truth["bass"] + truth["drums"]}
    with pytest.warns(sepkit.SepkitWarning) as notes:
        results = sepkit.evaluate(sums | truth, guess)
    assert "band is bass + drums + other," in str(notes[0].message)
    assert "rhythm is bass + drums," in str(notes[1].message)
    for name, plain in sepkit.evaluate(truth, guess).items():
        assert results[name] == plain
        assert plain.mixture.sdr == pytest.approx(sdr(truth[name], sum(truth.values()) / 4))


@pytest.mark.parametrize(
    "name", ["song_accompaniment", "song - accompaniment", "song (Instrumental)", "song_no_vocals"]
)
def test_a_name_that_ends_in_a_catch_all_is_one(name):
    truth, backing, error = band()
    with pytest.warns(sepkit.SepkitWarning, match="scored against bass . drums . other"):
        results = sepkit.evaluate(truth, {name: backing + error, "song_vocals": truth["vocals"]})
    assert results[name].scores.sdr == pytest.approx(sdr(backing, backing + error), abs=1e-3)
    assert results["vocals"].estimate == "song_vocals"


@pytest.mark.parametrize(
    ("name", "paired"), [("song (Vocals)", "vocals"), ("no_vocals_2", "bass"), ("no drums", "bass")]
)
def test_the_end_of_a_name_counts_before_the_best_match(name, paired):
    truth = band()[0]
    assert sepkit.evaluate(truth, {name: truth["bass"]})[paired].estimate == name


def test_the_sisec_figure_is_the_median_of_whole_seconds_in_which_every_stem_sounds():
    truth = np.random.default_rng(0).normal(size=(2, round(5.5 * SR)))
    truth[1, :SR] = 0
    errors = np.repeat([0.9, 0.1, 0.01, 0.001, 0.5, 0.9], SR)[: truth.shape[1]]
    write("truth", {"a": truth[0], "b": truth[1]})
    write("guess", {"a": truth[0] * (1 - errors), "b": truth[1] / 2})
    results = sepkit.evaluate("truth", "guess")
    assert results["a"].scores.sisec_sdr == pytest.approx((20 + 40) / 2, abs=0.01)
    assert results["b"].scores.sisec_sdr == pytest.approx(20 * np.log10(2))


def test_a_test_set_gives_medians_and_a_csv_and_names_what_it_left_out():
    low, high, _ = parts()
    for track, error in {"test/=one": 0.1, "test/two, too": 0.01, "train/3": 0.5}.items():
        for root in ("set", "ours"):
            Path(root, track).mkdir(parents=True)
        write(f"set/{track}", {"low": low, "high": high, "mixture": low + high})
        write(f"ours/{track}", {"low": (1 - error) * low, "high": high / 2})
    result = run("evaluate", "set", "ours", "--json")
    assert json.loads(result.out)["medians"]["low"]["scores"]["sdr"] == pytest.approx(20)
    write("set/test/zero", {"low": low})
    result = run("evaluate", "set/test", "ours/test", "--csv", "scores.csv")
    assert result.status == 1 and "zero is not a folder" in result.err and "30.00" in result.out
    rows = list(csv.DictReader(Path("scores.csv").read_text().splitlines()))
    found = {row["track"]: float(row["sdr"]) for row in rows if row["stem"] == "low"}
    assert found == {"'=one": 20, "two, too": 40}
    assert "not a table" in refusal(1, "evaluate", "set", "ours", "--csv", "set/test/zero/low.wav")


@pytest.mark.parametrize("layout", [[], ["--tree"]])
def test_a_test_set_finds_what_separate_made_of_its_mixtures(layout):
    low, high, _ = parts()
    Path("set").mkdir()
    for track in ("a", "b"):
        write(f"set/{track}", {"low": low, "high": high, "mixture": low + high})
    assert run("separate", "set/a/mixture.wav", "set/b/mixture.wav", "-k", 2, *layout).status == 0
    result = run("evaluate", "set", "separated", "--json")
    assert result.status == 0, result.err
    assert json.loads(result.out)["medians"]["low"]["tracks"] == 2


def write_tracks(*folders):
    for folder in folders:
        Path(folder).mkdir(parents=True)
        write(folder, dict(zip("abc", parts(), strict=True)))


def test_a_stray_file_or_a_link_upwards_is_no_track():
    write_tracks("truth/one", "truth/two", "found/one", "found/two")
    write("truth", {"preview": parts()[0]})
    Path("truth/up").symlink_to("../truth")
    result = run("evaluate", "truth", "found", "--json")
    assert result.status == 0
    assert list(json.loads(result.out)["tracks"]) == ["one", "two"]


def test_two_tracks_of_one_name_do_not_share_an_estimate():
    write_tracks("truth/train/01", "truth/test/01", "found/01")
    result = run("evaluate", "truth", "found")
    assert result.status != 0 and "2 of 2 tracks are not scored" in result.err


def test_tables_and_plots_are_labelled_in_words():
    write_tracks("truth/one", "truth/two")
    np.save("a.npy", matrix())
    compared = ("compare", "a.npy", "--starts", 1, "--max-iter", 2)
    for words in [("evaluate", "truth", "truth"), ("evaluate", "truth/one", "truth/two"), compared]:
        result = run(*words)
        assert result.status == 0 and "{" not in result.out
    axes, *_ = sepkit.compare(matrix(), 2, solvers=["mm-log"], max_iter=2).plot().axes
    assert [axes.get_title(), *axes.get_legend_handles_labels()[1]] == ["log penalty", "mm-log"]
