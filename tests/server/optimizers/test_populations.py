import pytest

from support.loops import BOX, bowl


@pytest.mark.parametrize(("optimizer", "size"), [("dynde", 60), ("jde", 50), ("mqso", 100)])
def test_a_whole_generation_goes_to_parallel_workers(local, optimizer, size):
    study = local.study("s", BOX, "maximize", optimizer=optimizer, detector="signal", seed=1)
    for _ in range(3):
        batch = study.ask_batch(size + 1)
        assert [trial.purpose == "hold" for trial in batch] == [False] * size + [True]
        for trial in reversed(batch):
            trial.tell(bowl(trial.params))
