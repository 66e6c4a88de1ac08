"""Every feature, edit and restart, mixed at random. A seed names its whole run."""

import math
import random
import shutil

import pytest

import peaktrack_server
from peaktrack import AtLeast, AtMost, Choice, Conflict, Float, Int, InvalidArgument, Linear

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OPTIMIZERS = ["auto"] * 9 + ["random", "spsa", "alspt", "mqso"]
WILD = [math.nan, math.inf, -math.inf, 1e300, -1e300, 0.0, 1e-300, 32767.0]
KINDS = ["a", "b", "count", "rate", "grid", "angle", "mode"]
CALM, QUICK = 0.03, 4


def parameter(rng, name, has_start, limits_moves):
    def more(start, max_step):
        step = max_step if limits_moves and rng.random() < 0.7 else None
        return {"start": start if has_start else None, "max_step": step}

    match name:
        case "count":
            return Int(0, rng.choice([4, 20]), **more(2, 2))
        case "rate":
            return Float(0.01, rng.choice([10, 100]), log=True, **more(1, 0.5))
        case "grid":
            return Float(0, rng.choice([5, 10]), resolution=0.5, **more(2, 1))
        case "angle":
            return Float(0, 360, periodic=True, **more(350, 30))
        case "mode":
            return Choice(["p", "q", "r"][: rng.choice([2, 3])], start="p" if has_start else None)
    return Float(0, rng.choice([6, 10]), **more(2, rng.choice([0.3, 1])))


def distance(kind, one, other):
    return abs(math.remainder(one - other, 360) if getattr(kind, "periodic", 0) else one - other)


def height(params, load):
    tops = {"a": 3 + load, "b": 5, "count": 3, "grid": 4}
    value = 10 - sum((params[name] - top) ** 2 / 8 for name, top in tops.items() if name in params)
    value += math.cos(math.radians(params.get("angle", 0) - 20)) + (params.get("mode") == "q")
    return value - math.log10(params.get("rate", 1) / 2) ** 2


class Run:
    def __init__(self, seed, folder):
        rng = self.rng = random.Random(seed)
        self.folder, self.path, self.restarts = folder, folder / "0.db", 0
        self.has_start = rng.random() < 0.85
        self.limits_moves = self.has_start and rng.random() < 0.5
        self.timing = rng.choice(["absent", "present", "present", "mixed", "disorderly"])
        self.workers = rng.choice([[None], ["w"], ["w"], ["w", "v", "u"], [None, "w"]])
        self.trouble, self.edits = rng.choice([CALM, 0.1, 0.3]), rng.choice([0.05, 0.15, 0.3])
        self.noise, self.lag = rng.choice([0, 0.02, 0.3]), rng.choice([0, 0, 0.7])
        self.has_stderr, self.reads_back = rng.random() < 0.3, rng.random() < 0.3
        self.sign, self.offset = rng.choice([1, -1]), rng.choice([0, 0.05])
        self.time, self.load, self.level, self.state = 2e9, 0.5, 0.0, None
        self.open, self.finished, self.places, self.calls = [], [], {}, []
        self.edited_after, parameters = 0, self.parameters()
        options = {name: self.draw(name, parameters) for name in self.REVISABLE}
        self.client = peaktrack_server.embedded(self.path)
        self.study = self.client.study(
            "s",
            parameters,
            "maximize" if self.sign > 0 else "minimize",
            optimizer=rng.choice(OPTIMIZERS),
            seed=seed,
            **options,
        )

    REVISABLE = ("explore", "constraints", "value_limit", "context", "linear", "settle_time")

    def parameters(self, names=None):
        names = names or self.rng.sample(KINDS, self.rng.randint(1, 4))
        return {n: parameter(self.rng, n, self.has_start, self.limits_moves) for n in names}

    def draw(self, part, parameters):
        weights = {name: 1 for name in ("a", "b", "grid", "count") if name in parameters}
        limit = AtLeast(5) if self.sign > 0 else AtMost(-5)
        return self.rng.choice(
            {
                "explore": [None, 0, 0.1, 1],
                "constraints": [
                    *({}, {}, {"heat": AtMost(6)}),
                    {"heat": AtMost(3), "flow": AtLeast(0)},
                ],
                "value_limit": [None, None, limit],
                "context": [{}, {"load": (0, 1)}, {"load": (0, 2), "damp": (0, 1)}],
                "linear": [[], [Linear(weights, at_most=2.5 * len(weights))] if weights else []],
                "settle_time": [None, None, 3, 40],
            }[part]
        )

    def context(self):
        known = {"load": self.load, "damp": 0.3}
        return {name: known[name] for name in self.study.spec.context} or None

    def check_setting(self, params):
        spec = self.study.spec
        assert params.keys() == spec.parameters.keys()
        for name, kind in spec.parameters.items():
            if isinstance(kind, Choice):
                assert params[name] in kind.choices
                continue
            assert kind.low <= params[name] <= kind.high, name
            if spacing := 1 if isinstance(kind, Int) else kind.resolution:
                assert params[name] % spacing == 0, name
        for limit in spec.linear:
            assert sum(params[name] for name in limit.weights) <= limit.at_most + 1e-6

    def check_move(self, trial, worker):
        """From where the worker was, if it has had one trial at a time and told each."""
        place = self.places.get(worker)
        for name, kind in self.study.spec.parameters.items():
            if place and (step := getattr(kind, "max_step", None)):
                moves = [distance(kind, trial.params[name], one[name]) for one in place]
                assert min(moves) <= step + 1e-6, (name, place, trial)

    def ask(self):
        worker = self.rng.choice(self.workers)
        if self.rng.random() < 0.06:
            trials = self.study.ask_batch(self.rng.randint(2, 4), worker, context=self.context())
        else:
            trials = [self.study.ask(worker, context=self.context())]
        self.calls.append(("ask", worker, trials))
        for trial in trials:
            if all(trial.id != held.id for held, _ in self.open):
                self.check_setting(trial.params)
                if any(worker == holder for _, holder in self.open):
                    self.places[worker] = None
                self.check_move(trial, worker)
                self.open.append((trial, worker))

    def reading(self, params):
        rng, steady = self.rng, height(params, self.load) + self.level
        self.state = steady + self.lag * ((self.state or steady) - steady)
        value = self.sign * (self.state + rng.gauss(0, self.noise))
        heat = params.get("a", 1) + params.get("grid", 1) / 2 + rng.gauss(0, self.noise)
        outcomes = {"heat": heat, "flow": self.state - 4}
        if rng.random() < self.trouble / 4:
            value = rng.choice(WILD)
        if rng.random() < self.trouble / 4:
            outcomes[rng.choice(list(outcomes))] = rng.choice(WILD[1:])
        details = {"outcomes": outcomes, "context": self.context()}
        self.time += 10 if rng.random() < 0.95 else rng.choice([0, 0.01, 500, 1e6])
        if self.timing == "disorderly":
            details["measured_at"] = self.time + rng.choice([0, 0, -35, 25, -1e5])
        elif self.timing == "present" or (self.timing == "mixed" and rng.random() < 0.5):
            details["measured_at"] = self.time
        if self.has_stderr:
            details["stderr"] = rng.choice([0.0, 1e300]) if rng.random() < 0.03 else 0.05
        return value, details

    def tell(self):
        rng, study = self.rng, self.study
        trial, worker = self.open.pop(rng.randrange(len(self.open)))
        was_alone = self.places.get(worker, True) and all(worker != w for _, w in self.open)
        value, details = self.reading(trial.params)
        kind = rng.choice(["fail", "discard", "cancel"]) if rng.random() < self.trouble else "tell"
        actual = dict(trial.params)
        if self.reads_back and "a" in actual:
            actual["a"] += self.offset + rng.gauss(0, 0.005)
            details["actual"] = {"a": actual["a"]}
        self.calls.append((kind, trial.id, value, details))
        if kind == "tell":
            study.tell(trial.id, value, **details)
        else:
            getattr(study, kind)(trial.id)
        if kind != "cancel":
            self.finished.append(trial.id)
        is_current = trial.id > self.edited_after
        if kind == "tell" and was_alone and is_current and math.isfinite(value):
            self.places[worker] = [trial.params, actual]
        elif not (kind == "cancel" and was_alone):
            self.places.pop(worker, None)

    def observe(self):
        params = self.study.recommendation().params
        value, details = self.reading(params)
        self.finished.append(self.study.observe(params, value, **details))

    def void(self):
        if self.finished:
            trial_id = self.finished.pop(-self.rng.randint(1, len(self.finished)))
            state = next(self.study.history(after=trial_id - 1)).state
            self.calls.append(("void", trial_id, state))
            if state in ("completed", "late", "failed"):
                self.study.void(trial_id, "a loose cable")

    def update(self):
        part, parameters = (
            self.rng.choice(["parameters", *self.REVISABLE]),
            self.study.spec.parameters,
        )
        if part == "parameters":
            parameters = self.parameters(self.rng.choice([None, list(parameters)]))
            changes = {"parameters": parameters, "linear": self.draw("linear", parameters)}
        else:
            changes = {part: self.draw(part, parameters)}
        self.calls.append(("update", changes))
        self.study.update(**changes)
        if part in ("parameters", "linear"):  # Bounds and linear limits come before max_step.
            self.places, self.edited_after = {}, self.study.status().trials

    def restart(self, is_clean):
        before, self.restarts = self.knowledge(), self.restarts + 1
        former, self.path = self.path, self.folder / f"{self.restarts}.db"
        if is_clean:
            self.client.close()
        for suffix in ("", "-wal"):  # A copy of open files is what a kill would leave.
            if (file := former.with_name(former.name + suffix)).exists():
                shutil.copy(file, f"{self.path}{suffix}")
        self.client.close()
        self.client = peaktrack_server.embedded(self.path)
        self.study = self.client.study("s")
        assert self.knowledge() == before

    def knowledge(self):
        best = self.study.recommendation()
        self.check_setting(best.params)
        assert not any(math.isnan(x or 0) for x in (best.value, best.stderr))
        return best, self.study.response(), self.study.archive()

    def order(self, name):
        """Either may be refused: without a start, in a pause, or with nothing to compare."""
        try:
            self.study.compare(
                self.rng.choice([6, 20])
            ) if name == "compare" else self.study.revert()
        except (Conflict, InvalidArgument):
            self.calls.append("refused")

    def edit(self):
        study = self.study
        edits = {
            "observe": (3, self.observe),
            "void": (4, self.void),
            "update": (5, self.update),
            "signal": (1, study.signal_change),
            "pause": (1, study.pause),
            "revert": (1, lambda: self.order("revert")),
            "compare": (2, lambda: self.order("compare")),
            "reset": (0.7, study.reset),
            "stop": (1.5, lambda: self.restart(is_clean=True)),
            "kill": (3, lambda: self.restart(is_clean=False)),
            "look": (2, self.knowledge),
        }
        [name] = self.rng.choices(list(edits), [weight for weight, _ in edits.values()])
        self.calls.append(name)
        edits[name][1]()

    def play(self, turns):
        rng = self.rng
        for _ in range(turns):
            if rng.random() < 0.08:
                self.load = rng.choice([0.1, 0.5, 0.9, 1.4])
            if rng.random() < 0.01:
                self.level += rng.choice([-3, 3])
            self.ask()
            if rng.random() < self.edits:
                self.edit()
            while len(self.open) > (rng.randint(0, 3) if len(self.workers) > 1 else 0):
                self.tell()
            status = self.study.status()
            assert status.fault is None
            if status.paused and rng.random() < 0.25:
                self.calls.append("resume")
                self.study.resume()
        self.restart(is_clean=False)
        assert_sound(self.study)


def assert_sound(study):
    assert [e for e in study.events() if e.kind in ("fault", "diverged", "recovered")] == []
    assert study.status().fault is None


def play(seed, turns, folder):
    run = Run(seed, folder)
    try:
        run.play(turns)
    except Exception as error:
        error.add_note("\n".join(map(str, [run.study.spec, *run.calls[-8:]])))
        raise
    finally:
        run.client.close()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(QUICK))
def test_a_short_mix_of_features_has_no_fault(seed, tmp_path):
    play(seed, 20, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(QUICK, 44))
def test_a_long_mix_of_features_has_no_fault(seed, tmp_path):
    play(seed, 90, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_context_that_steps_with_a_time_on_each_tell(local, seed):
    parameters = {"a": Float(0, 10, start=2), "b": Float(0, 10, start=2)}
    study = local.study("s", parameters, "maximize", context={"load": (0, 1)}, seed=seed)
    rng = random.Random(seed)
    for turn in range(100):
        load = [0.2, 0.8, 0.5][turn // 17 % 3]
        trial = study.ask(context={"load": load})
        trial.tell(height(trial.params, load) + rng.gauss(0, 0.05), measured_at=2e9 + 10 * turn)
    assert_sound(study)
    assert height(study.recommendation().params, load) > height({}, load) - 0.2
