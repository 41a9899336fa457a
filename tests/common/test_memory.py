"""The memory check knows a job's limit, and a batch shares what there is."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from iqp_fast._common import cgroups, memory


@pytest.mark.parametrize(
    ("line", "folder", "cap", "used"),
    [
        ("0::/slurm/job/step", "slurm/job", "memory.max", "memory.current"),
        ("0::/job.scope", "job.scope", "memory.max", "memory.current"),
        (
            "4:cpu,memory:/slurm/job",
            "memory/slurm/job",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
        ),
    ],
)
def test_limit_of_an_enclosing_cgroup(tmp_path, monkeypatch, line, folder, cap, used):
    (tmp_path / folder).mkdir(parents=True)
    files = {
        "own": line,
        "memory.max": "max",
        f"{folder}/{cap}": "5000",
        f"{folder}/{used}": "1200",
    }
    files[f"{folder}/memory.stat"] = "inactive_file 200\ntotal_inactive_file 200"
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "_PROCESS_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(cgroups, "_CGROUP_ROOT", tmp_path)
    assert memory.available_bytes() == 4000


@pytest.mark.parametrize(("free", "side_by_side"), [(1e9, False), (2e9, True)])
def test_threads_take_turns_where_they_do_not_fit_together(monkeypatch, free, side_by_side):
    monkeypatch.setattr(memory, "available_bytes", lambda: free)
    budget, meeting = memory.Budget(2), threading.Barrier(2)

    def meets_the_other(_):
        with budget.for_one_problem():
            memory.require(1e8, "a matrix", "")
            try:
                meeting.wait(60 if side_by_side else 0.2)
            except threading.BrokenBarrierError:
                return False
            return True

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(meets_the_other, range(2))) == [side_by_side] * 2
