def test_a_stock_algorithm_trains_resumes_and_is_benched_by_name(run):
    line = "train two-servers --no-score --validation-jobs 100 --out a --json"
    first = run(f"{line} --agent stable_baselines3:A2C --set policy_kwargs.net_arch=[4] --set checkpoints=1 --steps 40")
    assert (first["agent"], first["warm_start"], first["trained_steps"]) == ("a2c", None, 40)
    assert run(f"{line} --resume --steps 80")["trained_steps"] == 80
    assert run("bench two-servers --policy a --jobs 100 --json")["results"][0]["policy"] == "a"
    assert "takes no warm start" in run(f"{line} --agent a2c --warm-start lwl --force", 2)
