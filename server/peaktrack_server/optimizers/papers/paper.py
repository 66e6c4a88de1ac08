"""What the papers' optimizers share: the option `faithful`, and the class that it selects."""

from dataclasses import dataclass
from typing import Any

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from peaktrack_server.optimizers.base import Domain, Optimizer, Options
from peaktrack_server.optimizers.rounds import RoundOptimizer


class PaperOptions(Options):
    faithful: bool = Field(False, description="Follow the paper, also where the default does not.")

    @model_serializer(mode="wrap")
    def _dump(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """`faithful` is stored only when it is on, since older versions refuse it."""
        fields: dict[str, Any] = handler(self)
        if not self.faithful:
            fields.pop("faithful", None)
        return fields


@dataclass(kw_only=True)
class PaperOptimizer(RoundOptimizer):
    """The faithful form is a subclass, which overrides just the steps where the default departs."""

    @classmethod
    def faithful_form(cls) -> type[Optimizer]:
        return cls

    @classmethod
    def create(cls, options: Options, domain: Domain, seed: int) -> Optimizer:
        is_faithful = isinstance(options, PaperOptions) and options.faithful
        if is_faithful and cls.faithful_form() is not cls:
            return cls.faithful_form().create(options, domain, seed)
        return super().create(options, domain, seed)

    @classmethod
    def load(cls, data: dict[str, Any]) -> Optimizer:
        if data["state"].get("options", {}).get("faithful") and cls.faithful_form() is not cls:
            return cls.faithful_form().load(data)
        return super().load(data)


@dataclass(kw_only=True)
class Checking(PaperOptimizer):
    """Has the study probe at the paper's moments: a subclass sets `check_is_due` at each."""

    check_is_due: bool = False

    def wants_probe(self) -> bool:
        is_due, self.check_is_due = self.check_is_due, False
        return is_due

    def change(self) -> None:
        self.check_is_due = False
        super().change()
