def test_quiet_prints_only_the_failures_and_the_summary(table, cli, monkeypatch):
    only = ("--only", "connection", "--only", "login")
    assert cli("doctor", "--quiet", *only).out.decode().endswith(" 0 failed, 0 not testable\n")
    assert cli("doctor", "--quiet", *only).out.count(b"\n") == 1
    monkeypatch.setenv("HEXABASE_PASSWORD", "wrong")
    run = cli("doctor", "--quiet")
    words = [line.split()[0] for line in run.out.decode().splitlines() if line]
    assert (run.status, words) == (1, ["FAILED", "Affects:", "What", "1"])
