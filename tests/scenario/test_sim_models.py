"""weir-sim's models: TTLs, groups and placement."""

import json

import pytest
from weirlab.host import BUILD, run


def sim(*words):
    return json.loads(run(BUILD / "weir-sim", *words, "--json").stdout)


@pytest.mark.parametrize("seed", range(1, 6))
def test_the_modified_ttl_is_wrong_less_often_for_at_most_three_times_the_polls(seed):
    rows = sim("ttl", "--seed", seed)
    assert len(rows) == 12
    for adaptive, modified in zip(rows[1::3], rows[2::3]):
        assert modified["vprob"] < adaptive["vprob"] and modified["polls"] <= 3 * adaptive["polls"]


def test_vprob_is_the_share_of_time_that_the_copy_is_off(tmp_path):
    series = tmp_path / "series.csv"
    series.write_bytes(b"\xef\xbb\xbfValue;Time\r\n1,5;0\r\n9;30\r\n9,2;150\r\n9;200\r\n")
    fixed = sim("ttl", series, "-t", 0.5, "--min", "100s", "--max", "100s", "--html", tmp_path / "report")[0]
    assert (fixed["polls"], fixed["vprob"]) == (2, 0.35) and "<svg" in (tmp_path / "report").read_text()
    series.write_text("ACME,,\n,time,value\n,0,1.5\n,30,9\n,150,9.2\n,200,9\n")
    assert sim("ttl", series, "-t", 0.5, "--min", "100s", "--max", "100s")[0] == fixed
    series.write_text("time,value\n0,1\n5,n/a\n")
    assert 'series.csv:3: "n/a" is not a number' in run(BUILD / "weir-sim", "ttl", series, check=False).stderr


@pytest.mark.parametrize("seed", range(1, 6))
def test_the_swarm_keeps_its_constraints_and_the_formula_agrees_with_monte_carlo(seed):
    rows = {row["method"]: row for row in sim("place", "--seed", seed)}
    for row in rows.values():
        assert row["feasible"] and row["hit_ratio"] == pytest.approx(row["monte_carlo_hit_ratio"], abs=0.01)
    assert rows["m-pso"]["hit_ratio"] > max(rows["random"]["hit_ratio"], rows["equal"]["hit_ratio"])


def test_a_simulated_group_is_balanced_and_nearly_one_cache(tmp_path):
    trace = tmp_path / "trace.csv"
    run(BUILD / "weir-sim", "generate", "-n", 200_000, "--objects", 50_000, "-o", trace)
    (group,) = sim("replay", trace, "-p", "lru", "--size", "1%", "--nodes", 10)
    (single,) = sim("replay", trace, "-p", "lru", "--size", "10%")
    assert group["hit_ratio"] == pytest.approx(single["hit_ratio"], abs=0.02) and 1 < group["object_balance"] < 1.1
    assert group["churn_on_join"] == pytest.approx(1 / 11, abs=0.01) and 0.5 < group["peer_requests"] < 0.9
