import os
from pathlib import Path

import pytest

from sepkit.utils import threads
from sepkit.utils.threads import in_turns, using_threads


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/", {"cpu.max": "125000 50000\n"}, 3),
        ("0::/", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/", {"cpu.max": "max 100000\n"}, None),
        ("0::/", {"cpu.max": ""}, None),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        ("0::/a/b", {"a/cpu.max": "max 100000", "a/b/cpu.max": "400000 100000"}, 4),
        ("0::/a", {"b/cpu.max": "100000 100000"}, None),
        ("4:cpu,cpuacct:/docker/unseen\n0::/", version_1("cpu", 150000), 2),
        ("2:cpuset:/b\n1:cpu:/a", version_1("cpu/a", 500000) | version_1("cpu/b", 100000), 5),
        ("1:cpu:/", version_1("cpu", -1), None),
        (None, {}, None),
    ],
)
def test_the_quota_is_the_least_of_a_group_and_those_above_it(tmp_path, groups, files, cores):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert threads.cpu_quota(tmp_path) == cores


@pytest.mark.parametrize(("quota", "expected"), [(3, 3), (64, 16), (None, 16)])
def test_threads_follow_the_quota_unless_chosen(monkeypatch, quota, expected):
    monkeypatch.delenv("SEPKIT_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    assert threads.thread_count() == expected
    monkeypatch.setenv("SEPKIT_THREADS", "5")
    assert threads.thread_count() == 5


@pytest.mark.parametrize("n_threads", [1, 2, 8])
def test_turns_come_in_order_with_few_ahead_and_end_at_a_failure(n_threads):
    begun = []

    def inverse(number):
        begun.append(number)
        return 1 / (number - 10)

    with using_threads(n_threads), pytest.raises(ZeroDivisionError):
        for number, result in enumerate(in_turns(inverse, list(range(20)), 3, "inverting")):
            assert result == 1 / (number - 10) and max(begun) <= number + 3
    assert number == 9 and max(begun) <= 13
