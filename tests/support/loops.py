"""Small objectives, and loops over them."""

import time

BOX = {"x": (0.0, 10.0), "y": (-5.0, 5.0)}


def bowl(params, x=3.0, y=1.0, top=10.0):
    return top - (params["x"] - x) ** 2 - (params["y"] - y) ** 2


def drive(study, objective, trials):
    """Plain asks and tells. Returns each trial with its answer."""
    seen = []
    for _ in range(trials):
        trial = study.ask()
        seen.append((trial, trial.tell(objective(trial.params))))
    return seen


def rows(study):
    """The history without its times."""
    return [(r.id, r.params, r.purpose, r.state, r.value, r.epoch) for r in study.history()]


def kinds(study):
    """Without the changes of health, which follow from the rest."""
    return [event.kind for event in study.events() if event.kind != "health"]


def without_health(news):
    return (item for item in news if getattr(item, "kind", "") != "health")


def wait_until(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return outcome
