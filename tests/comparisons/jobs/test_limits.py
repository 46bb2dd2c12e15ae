"""The limits of a container or a SLURM job are seen."""

import os

import pytest

from comparisons.jobs import limits


@pytest.fixture(autouse=True)
def groups(tmp_path, monkeypatch):
    """Writes control groups for a machine of 64 cores that has no others."""
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_ALL_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize(
    "files",
    [
        {"own": "0::/\n", "memory.max": "1000", "cpu.max": "250000 100000"},
        {
            "own": "0::/slurm/job_7/step_0\n",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_7/memory.max": "1000",
            "slurm/job_7/cpu.max": "300000 100000",
        },
        {
            "own": "5:memory:/slurm/job_7\n3:cpu,cpuacct:/slurm/job_7\n",
            "memory/slurm/job_7/memory.limit_in_bytes": "1000",
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/slurm/cpu.cfs_quota_us": "300000",
            "cpu,cpuacct/slurm/cpu.cfs_period_us": "100000",
        },
    ],
    ids=["a container", "a job within a group", "the first version"],
)
def test_control_groups(groups, files):
    assert limits.usable_bytes() > 0 and limits.usable_cores() == 64
    groups(files)
    assert (limits.usable_bytes(), limits.usable_cores()) == (0, 3)


@pytest.mark.parametrize("memory", ["SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"])
def test_slurms_variables(monkeypatch, memory):
    monkeypatch.setenv(memory, "1")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert (limits.usable_bytes(), limits.usable_cores()) == (0, 4)
