"""What a study optimizes, and how. The client and the server validate with the same models."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import islice
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    ModelWrapValidatorHandler,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_validator,
    model_serializer,
    model_validator,
)

from peaktrack import _limits
from peaktrack._spec_row import Row
from peaktrack.errors import InvalidArgument, LimitExceeded

Goal = Literal["maximize", "minimize"]
DetectorKind = Literal["best", "archive", "sentinels", "signal", "none"]
_WholeNumber = Annotated[int, Field(ge=-(2**53), le=2**53)]
# Above a half, a trial would be expected to pass the limit.
_Risk = Annotated[float, Field(gt=0, le=0.5, description="The chance per trial of passing it.")]
DEFAULT_RISK = 0.01


def check_name(name: str, field: str = "name") -> str:
    """Return the name of a study, parameter, outcome or worker if it is a valid one."""
    if not isinstance(name, str) or not name.strip():
        raise InvalidArgument(f"{field} must be text that is not empty")
    if len(name) > _limits.NAME_LENGTH:
        raise InvalidArgument(f"{field} is longer than {_limits.NAME_LENGTH} characters")
    if not name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise InvalidArgument(f"{field} {name!r} holds a control character")
    return name


def check_text(text: str, field: str, longest: int) -> str:
    """Return free text, such as a reason, if every database can store it."""
    if not isinstance(text, str) or len(text) > longest or "\0" in text:
        raise InvalidArgument(f"{field} must be text of at most {longest} characters, with no NUL")
    if not text.isascii() and any(unicodedata.category(c) == "Cs" for c in text):
        raise InvalidArgument(f"{field} is not valid Unicode")
    return text


def explain(error: ValidationError, prefix: str = "") -> InvalidArgument:
    """Boil pydantic's report down to one line that names the fields."""
    problems = []
    for problem in error.errors()[:3]:
        field = ".".join(str(part)[:80] for part in (prefix, *problem["loc"]) if part != "")
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "too_long":
            message = f"there may be at most {problem['ctx']['max_length']}"
        elif problem["type"] == "too_short":
            message = f"there must be at least {problem['ctx']['min_length']}"
        problems.append(f"{field}: {message}" if field else message)
    return InvalidArgument("; ".join(problems))


def _check_unit(unit: str) -> str:
    # Typeset units, such as "N m", often hold a space that does not break.
    is_printable = all(c.isprintable() or unicodedata.category(c) == "Zs" for c in unit)
    if len(unit) > _limits.UNIT_LENGTH or not is_printable:
        raise ValueError(f"it must be at most {_limits.UNIT_LENGTH} printable characters")
    return unit


def _check_choice(choice: str) -> str:
    return check_text(choice, "a choice", _limits.NAME_LENGTH)


_Name = Annotated[str, AfterValidator(check_name)]
_Unit = Annotated[str, AfterValidator(_check_unit), Field(description="Shown beside the number.")]
_Option = Annotated[str, AfterValidator(_check_choice)]


class _Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def _set(self, **fields: Any) -> None:
        """For models that take positional arguments. A bad one is a one-line error."""
        try:
            BaseModel.__init__(self, **fields)
        except ValidationError as error:
            raise explain(error) from None

    @model_validator(mode="wrap")
    @classmethod
    def _check_keys(cls, given: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """Pydantic hands a dict to a model's own __init__, where a wrong key is a TypeError."""
        try:
            return handler(given)
        except TypeError:
            if not isinstance(given, Mapping):
                raise
            for name in (name for name in given if name not in cls.model_fields):
                raise ValueError(f"a {cls.__name__} has no {name!r:.80}") from None
            for name, field in cls.model_fields.items():
                if field.is_required() and name not in given:
                    raise ValueError(f"{name} is missing") from None
            raise


class _ExtendedModel(_Model):
    """Dumps leave its later fields out while at their defaults, since older readers refuse them."""

    _later_fields: ClassVar[tuple[str, ...]]

    @model_serializer(mode="wrap")
    def _dump(self, handler: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # A return annotation would replace the model's JSON schema.
        fields = handler(self)
        for name in self._later_fields:
            if getattr(self, name) == self._default_of(name):
                fields.pop(name, None)
        return fields

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """An older version's pickle lacks the later fields."""
        super().__setstate__(state)
        for name in self._later_fields:
            self.__dict__.setdefault(name, self._default_of(name))

    @classmethod
    def _default_of(cls, name: str) -> Any:
        return cls.model_fields[name].get_default(call_default_factory=True)


class Float(_ExtendedModel):
    """A real parameter, in the user's units. `low == high` makes it a constant."""

    kind: Literal["float"] = Field("float", repr=False)
    low: float
    high: float
    start: float | None = Field(None, description="Where the system stands; the first trial.")
    max_step: float | None = Field(None, gt=0, description="The longest move between trials.")
    log: bool = Field(False, description="Search on a logarithmic scale.")
    resolution: float | None = Field(None, gt=0, description="The grid's spacing, from `low`.")
    unit: _Unit = ""
    periodic: bool = Field(False, description="`low` and `high` are the same place.")
    _later_fields = ("unit", "periodic")

    def __init__(
        self,
        low: float,
        high: float,
        *,
        start: float | None = None,
        max_step: float | None = None,
        log: bool = False,
        resolution: float | None = None,
        unit: str = "",
        periodic: bool = False,
        kind: Literal["float"] = "float",
    ) -> None:
        self._set(
            kind=kind,
            low=low,
            high=high,
            start=start,
            max_step=max_step,
            log=log,
            resolution=resolution,
            unit=unit,
            periodic=periodic,
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_range(self)
        if self.periodic and (self.log or self.low == self.high):
            raise ValueError("a periodic parameter needs high above low, and no log scale")
        if self.resolution is None:
            return self
        if self.periodic and not self._is_node(self.high):
            raise ValueError(f"resolution {self.resolution} does not divide a whole turn")
        if self.max_step is not None and self.max_step < self.resolution:
            raise ValueError(f"max_step {self.max_step} is below the resolution {self.resolution}")
        if self.resolution < 16 * math.ulp(max(abs(self.low), abs(self.high))):
            raise ValueError(f"resolution {self.resolution} is too fine for numbers of this size")
        if self.start is not None and not self._is_node(self.start):
            raise ValueError(
                f"start {self.start} is not low plus a multiple of resolution {self.resolution}"
            )
        return self

    def _is_node(self, number: float) -> bool:
        steps = (Decimal(repr(number)) - Decimal(repr(self.low))) / Decimal(repr(self.resolution))
        return abs(steps - round(steps)) <= 1e-9


class Int(_ExtendedModel):
    """A whole-number parameter. Both bounds are included."""

    kind: Literal["int"] = Field("int", repr=False)
    low: _WholeNumber
    high: _WholeNumber
    start: int | None = None
    max_step: _WholeNumber | None = Field(None, ge=1)
    log: bool = False
    unit: _Unit = ""
    _later_fields = ("unit",)

    def __init__(
        self,
        low: int,
        high: int,
        *,
        start: int | None = None,
        max_step: int | None = None,
        log: bool = False,
        unit: str = "",
        kind: Literal["int"] = "int",
    ) -> None:
        self._set(kind=kind, low=low, high=high, start=start, max_step=max_step, log=log, unit=unit)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_range(self)
        return self


def _check_range(parameter: Float | Int) -> None:
    low, high, start = parameter.low, parameter.high, parameter.start
    if low > high:
        raise ValueError(f"low {low} is above high {high}")
    if math.isinf(high - low):
        raise ValueError("high - low is too large for a float")
    if parameter.log and low <= 0:
        raise ValueError(f"a log scale needs low above 0, not {low}")
    if start is not None and not low <= start <= high:
        raise ValueError(f"start {start} is outside [{low}, {high}]")
    if parameter.max_step is not None and start is None:
        raise ValueError("max_step needs start: the first move is counted from there")


class Choice(_Model):
    """A parameter whose setting is one of some texts. They have no order."""

    kind: Literal["choice"] = Field("choice", repr=False)
    choices: tuple[_Option, ...]
    start: str | None = None

    def __init__(
        self,
        choices: Iterable[str],
        *,
        start: str | None = None,
        kind: Literal["choice"] = "choice",
    ) -> None:
        self._set(kind=kind, choices=_plain(choices), start=start)

    @field_validator("choices", mode="before")
    @classmethod
    def _require_strings(cls, choices: object) -> object:
        if isinstance(choices, set | frozenset):
            raise ValueError("give a list: a set comes in another order in each run")
        if isinstance(choices, str | bytes) or not isinstance(choices, Iterable):
            raise ValueError(f"it must be a list of strings, not {choices!r:.80}")
        listed = list(islice(choices, _limits.CHOICES + 1))
        if len(listed) > _limits.CHOICES:
            raise LimitExceeded(f"choices: a parameter has at most {_limits.CHOICES}")
        if not listed:
            raise ValueError("there must be at least one")
        for choice in listed:
            if not isinstance(choice, str):
                raise ValueError(f"each must be a string, not {choice!r:.80}")
        return listed

    @model_validator(mode="after")
    def _check(self) -> Self:
        for index, choice in enumerate(self.choices):
            if choice in self.choices[:index]:
                raise ValueError(f"the choice {choice!r:.80} is given twice")
        if self.start is not None and self.start not in self.choices:
            raise ValueError(f"start {self.start!r:.80} is not one of the choices")
        return self


Parameter = Annotated[Float | Int | Choice, Field(discriminator="kind")]
ParameterLike = Float | Int | Choice | tuple[float, float]


class Context(_Model):
    """Something that is measured but not ours to set, and the range in which it is expected."""

    low: float
    high: float
    unit: _Unit = ""

    def __init__(self, low: float, high: float, *, unit: str = "") -> None:
        self._set(low=low, high=high, unit=unit)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < self.high - self.low < math.inf:
            raise ValueError(f"low {self.low} must be below high {self.high}, by a finite amount")
        return self


ContextLike = Context | tuple[float, float]


class Linear(_Model):
    """A known limit on a weighted sum of parameters, which every trial keeps."""

    weights: dict[_Name, float] = Field(min_length=1)
    at_most: float | None = None
    at_least: float | None = None
    equals: float | None = None

    def __init__(
        self,
        weights: Mapping[str, float],
        *,
        at_most: float | None = None,
        at_least: float | None = None,
        equals: float | None = None,
    ) -> None:
        self._set(weights=weights, at_most=at_most, at_least=at_least, equals=equals)

    @model_validator(mode="after")
    def _check(self) -> Self:
        has_side = self.at_most is not None or self.at_least is not None
        if has_side == (self.equals is not None):
            raise ValueError("give either equals, or one or both of at_most and at_least")
        if self.at_most is not None and self.at_least is not None and self.at_least > self.at_most:
            raise ValueError(f"at_least {self.at_least} is above at_most {self.at_most}")
        if not any(self.weights.values()):
            raise ValueError("every weight is 0")
        return self

    def __hash__(self) -> int:
        return hash((frozenset(self.weights.items()), self.at_most, self.at_least, self.equals))

    def __str__(self) -> str:
        terms = [f"{weight:+.10g} {name}" for name, weight in sorted(self.weights.items())]
        total = " ".join(f"{term[0]} {term[1:].removeprefix('1 ')}" for term in terms)
        lower = "" if self.at_least is None else f"{self.at_least:.10g} <= "
        upper = "" if self.at_most is None else f" <= {self.at_most:.10g}"
        exact = "" if self.equals is None else f" = {self.equals:.10g}"
        return f"{lower}{total.removeprefix('+ ')}{upper}{exact}"


class AtMost(_ExtendedModel):
    """An outcome, or the value, should stay at or below `limit`."""

    kind: Literal["at_most"] = Field("at_most", repr=False)
    limit: float
    risk: _Risk = DEFAULT_RISK
    _later_fields = ("risk",)

    def __init__(
        self, limit: float, *, risk: float = DEFAULT_RISK, kind: Literal["at_most"] = "at_most"
    ) -> None:
        self._set(kind=kind, limit=limit, risk=risk)

    def excess(self, outcome: float) -> float:
        """How far the outcome is beyond the limit; negative if it is within."""
        return outcome - self.limit


class AtLeast(_ExtendedModel):
    """An outcome, or the value, should stay at or above `limit`."""

    kind: Literal["at_least"] = Field("at_least", repr=False)
    limit: float
    risk: _Risk = DEFAULT_RISK
    _later_fields = ("risk",)

    def __init__(
        self, limit: float, *, risk: float = DEFAULT_RISK, kind: Literal["at_least"] = "at_least"
    ) -> None:
        self._set(kind=kind, limit=limit, risk=risk)

    def excess(self, outcome: float) -> float:
        """How far the outcome is beyond the limit; negative if it is within."""
        return self.limit - outcome


Constraint = Annotated[AtMost | AtLeast, Field(discriminator="kind")]


class Detector(_Model):
    """How a study learns of changes. What is left at None is the optimizer's choice."""

    kind: DetectorKind | None = None
    every: int | None = Field(default=None, ge=1, le=10**9, description="Trials between probes.")
    sentinels: int = Field(default=5, ge=1, le=100)


_SETTLE_TIME = (
    "A hint: about how long the plant takes to settle, in the unit of measured_at, or in trials. "
    "Learned if left out."
)


class StudySpec(_ExtendedModel):
    """Everything that defines a study."""

    parameters: Annotated[dict[_Name, Parameter], Row()] = Field(min_length=1)
    goal: Annotated[Goal, Row(str, "maximize|minimize", "Which way is better.", is_fixed=True)]
    optimizer: Annotated[_Name, Row(str, "NAME", "[default: auto]", is_fixed=True)] = "auto"
    options: Annotated[dict[str, JsonValue], Row(is_fixed=True)] = Field(default_factory=dict)
    detector: Annotated[
        Detector, Row(str, "KIND", "best, archive, sentinels, signal or none.", is_fixed=True)
    ] = Detector()
    explore: Annotated[
        float | None,
        Row(float, "SHARE", "The share of trials that may go far, 0 to 1.", unset="The default."),
    ] = Field(default=None, ge=0, le=1)
    constraints: Annotated[dict[_Name, Constraint], Row()] = Field(
        default_factory=dict, max_length=_limits.OUTCOMES
    )
    seed: Annotated[int | None, Row(int, "N", "Makes the trials repeatable.", is_fixed=True)] = (
        Field(default=None, ge=0, lt=2**64)
    )
    trial_timeout: Annotated[
        float, Row(float, "SECONDS", "When an untold trial expires; 600 in a new study.", unit="s")
    ] = Field(default=600.0, gt=0)
    history_limit: Annotated[
        int | None, Row(int, "N", "Keep only the newest trials.", unit="trials", unset="Keep all.")
    ] = Field(default=None, ge=1000, lt=2**63)
    # Release 0.1.0 ends here. New fields go last.
    value_limit: Annotated[Constraint | None, Row(unset="Any value goes.")] = None
    context: Annotated[dict[_Name, Context], Row()] = Field(default_factory=dict)
    linear: Annotated[tuple[Linear, ...], Row()] = ()
    settle_time: Annotated[
        float | None, Row(float, "TIME", _SETTLE_TIME, unset="Learn it.", on_run=True)
    ] = Field(default=None, gt=0, description=_SETTLE_TIME)

    @classmethod
    def build(cls, **fields: object) -> Self:
        """Validate loosely typed input; fields that are None take their default."""
        try:
            return cls.model_validate({k: v for k, v in fields.items() if v is not None})
        except ValidationError as error:
            raise explain(error) from None

    @field_validator("parameters", mode="before")
    @classmethod
    def _accept_pairs(cls, parameters: object) -> object:
        if not isinstance(parameters, Mapping):
            return parameters
        if len(parameters) > _limits.PARAMETERS:
            raise LimitExceeded(f"parameters: a study has at most {_limits.PARAMETERS}")
        return {name: _as_parameter(name, given) for name, given in parameters.items()}

    @field_validator("context", mode="before")
    @classmethod
    def _accept_ranges(cls, context: object) -> object:
        if not isinstance(context, Mapping):
            return context
        if len(context) > _limits.CONTEXTS:
            raise LimitExceeded(f"context: a study has at most {_limits.CONTEXTS}")
        return {name: _as_context(name, given) for name, given in context.items()}

    @field_validator("linear", mode="before")
    @classmethod
    def _require_list(cls, linear: object) -> object:
        if not isinstance(linear, list | tuple):
            raise ValueError(f"it must be a list of Linear, not {linear!r:.80}")
        if len(linear) > _limits.LINEAR_LIMITS:
            raise LimitExceeded(f"linear: a study has at most {_limits.LINEAR_LIMITS}")
        return linear

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in self.context.keys() & self.parameters.keys():
            raise ValueError(f"context: {name!r} is a parameter too")
        for index, limit in enumerate(self.linear):
            for name in limit.weights:
                parameter = self.parameters.get(name)
                if parameter is None:
                    raise ValueError(f"linear.{index}: {name!r} is not a parameter")
                if parameter.kind == "choice" or (parameter.kind == "float" and parameter.periodic):
                    raise ValueError(f"linear.{index}: {name!r} is a choice or an angle")
        return self

    @field_validator("options", mode="before")
    @classmethod
    def _accept_numpy(cls, options: object) -> object:
        if not isinstance(options, Mapping):
            return options
        return {name: _plain(given) for name, given in options.items()}

    @field_validator("value_limit", mode="before")
    @classmethod
    def _require_side(cls, limit: object) -> object:
        if not isinstance(limit, AtMost | AtLeast | Mapping | None):
            raise ValueError(f"it must be an AtMost or an AtLeast, not {limit!r:.80}")
        return limit

    @field_validator("detector", mode="before")
    @classmethod
    def _accept_kind(cls, detector: object) -> object:
        return {"kind": detector} if isinstance(detector, str) else detector


ROWS = {
    name: next(note for note in field.metadata if isinstance(note, Row))
    for name, field in StudySpec.model_fields.items()
}
REVISABLE = tuple(name for name, row in ROWS.items() if not row.is_fixed)
# Those that an update changes as one number, switch, text or list of texts.
PLAIN_REVISABLE = tuple(name for name in REVISABLE if ROWS[name].kind)
# Each is a feature of the server.
LATER = StudySpec._later_fields = tuple(ROWS)[list(ROWS).index("value_limit") :]


def _as_parameter(name: object, given: object) -> object:
    given = _plain(given)
    if isinstance(given, tuple | list) and len(given) == 2 and not all(map(_is_word, given)):
        return {"kind": "float", "low": given[0], "high": given[1]}
    if not isinstance(given, Float | Int | Choice | Mapping):
        raise ValueError(
            f"{name!r:.80} must be a Float, an Int, a Choice or (low, high), not {given!r:.80}"
        )
    return given


def _as_context(name: object, given: object) -> object:
    given = _plain(given)
    if isinstance(given, tuple | list) and len(given) == 2:
        return {"low": given[0], "high": given[1]}
    if not isinstance(given, Context | Mapping):
        raise ValueError(f"{name!r:.80} must be a Context or (low, high), not {given!r:.80}")
    return given


def _is_word(given: object) -> bool:
    """As in a list of two choices, which must not be taken for bounds."""
    try:
        return isinstance(given, str) and math.isnan(float(given))
    except ValueError:
        return True


def _plain(given: Any) -> object:
    """NumPy's scalars and arrays as Python's own numbers and lists."""
    return given.tolist() if hasattr(given, "tolist") else given
