import pytest

from spark_fair.engines import resources

V1 = "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n0::/"


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Lay out the control groups of a machine with 64 cores."""

    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(resources, "_MOUNT", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    return lay_out


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9000000 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "400000 100000", "pod/job/cpu.max": "max 100000"}, 4),
        (V1, {"cpu/cpu.cfs_quota_us": "150000", "cpu/cpu.cfs_period_us": "50000"}, 3),
        (V1, {"cpu/docker/a/cpu.cfs_quota_us": "100000", "cpu/docker/a/cpu.cfs_period_us": "100000"}, 1),
        (V1, {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("0::/", {}, 64),
    ],
)
def test_the_cores_follow_the_lowest_quota(container, membership, files, cores):
    container(membership, files)
    assert resources.usable_cores.__wrapped__() == cores


@pytest.mark.parametrize(("membership", "file"), [("0::/", "memory.max"), (V1, "memory/memory.limit_in_bytes")])
def test_the_memory_follows_the_limit(container, membership, file):
    container(membership, {file: "1000000"})
    assert resources.usable_memory() == 1_000_000
