def test_quiet_prints_only_the_failures_and_the_summary(table, cli, monkeypatch):
    [summary] = cli("doctor", "--quiet", "--only", "login").out.decode().splitlines()
    assert " passed, 0 failed, " in summary
    monkeypatch.setenv("HEXABASE_PASSWORD", "wrong")
    run = cli("doctor", "--quiet")
    words = [line.split()[0] for line in run.out.decode().splitlines() if line]
    assert (run.status, words) == (1, ["FAILED", "Affects:", "What", "1"])
