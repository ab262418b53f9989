"""The section of a rate model."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mimac.study.bands import Edges
from mimac.study.formula import categories_of, columns_of, split_random
from mimac.study.section import Label, Labels, Section

Family = Literal["poisson", "logit", "cloglog", "multinomial", "normal", "cox"]
CurveName = Literal[
    "gompertz", "makeham", "weibull", "log_normal", "heligman_pollard", "coale_mcneil"
]

DISCRETE = ("logit", "cloglog", "multinomial")
_STEPS = {"year": 1.0, "quarter": 1 / 4, "month": 1 / 12}


def _safe_formula(formula: str) -> str:
    columns_of(formula)
    return formula


def _safe_random(random: str) -> str:
    split_random(random)
    return random


def _in_years(step: Any) -> Any:
    if isinstance(step, str) and step not in _STEPS:
        raise ValueError('a step is "year", "quarter", "month" or a number of years')
    return _STEPS[step] if isinstance(step, str) else step


class Equation(Section):
    """What explains one response."""

    family: Family = "poisson"
    """`poisson` for rates that are constant within bands; `logit`, `cloglog` or `multinomial`
    in discrete time; `cox`; or `normal` for a continuous response."""
    formula: Annotated[str, AfterValidator(_safe_formula)] = "1"
    """The terms, such as `"C(age) + sex"` or `"s(age) + s(period)"`. `age`, `period` and
    `duration` are their bands' lower edges, and `age_mid` and the like their middles."""
    random: Annotated[str, AfterValidator(_safe_random)] | None = None
    """Normal effects of each person: `"1 | id"`, or `"1 + age | id"` with a random slope."""
    curve: CurveName | None = None
    """A parametric schedule over `clock`, which the formula's terms multiply."""
    clock: Literal["age", "duration", "period"] = "age"
    """The time scale of a curve or of Cox regression."""

    @model_validator(mode="after")
    def _coherent_equation(self) -> Self:
        if self.curve and self.family != "poisson":
            raise ValueError('a curve is fitted with family = "poisson"')
        if self.curve and self.clock == "period":
            raise ValueError("a curve runs over age or duration; put period in the formula")
        if self.clock != "age" and not (self.curve or self.family == "cox"):
            raise ValueError("`clock` serves curves and Cox regression; name it in the formula")
        if self.random and self.family == "cox":
            raise ValueError('Cox regression takes no random effects; use family = "poisson"')
        return self

    @property
    def columns(self) -> dict[str, bool]:
        """Each column that the equation reads, and whether it reads it only as categories."""
        read: dict[str, bool] = {}
        for formula in (self.formula, *(split_random(self.random)[:1] if self.random else ())):
            categories = categories_of(formula)
            for name in columns_of(formula):
                read[name] = read.get(name, True) and name in categories
        return read | ({self.clock: False} if self.curve or self.family == "cox" else {})


class Process(Equation):
    """Moves in the histories, and what explains them."""

    origin: Labels | None = Field(default=None, alias="from")
    """The state left. Several share one equation, which may use `origin` as a covariate.
    Default: every state, each with its own equation."""
    destination: Labels | None = Field(default=None, alias="to")
    """The state entered. Several are competing risks, each with its own coefficients.
    Default: every state that is seen to follow."""
    variable: str | None = None
    """The variable that changes, where the histories have several."""
    when: dict[str, Labels] = {}
    """Count only the time spent in these categories of other variables or attributes."""
    step: Annotated[float, BeforeValidator(_in_years), Field(ge=1e-3, le=100)] = 1.0
    """The unit of discrete time: `"year"`, `"quarter"`, `"month"` or a number of years."""
    response: str | None = None
    """The column that a `normal` process explains, read once in each episode."""

    @model_validator(mode="after")
    def _coherent_process(self) -> Self:
        if self.step != 1 and self.family not in DISCRETE:
            raise ValueError(f"`step` serves the families {', '.join(DISCRETE)}")
        if (self.response is None) == (self.family == "normal"):
            raise ValueError('`response` and family = "normal" go together')
        if self.response and self.destination:
            raise ValueError("a continuous response has no `to`")
        if self.random and split_random(self.random)[1] != "id":
            raise ValueError('in histories the effects belong to persons; write "... | id"')
        for states in (self.origin, self.destination):
            if states is not None and (not states or len(set(states)) < len(states)):
                raise ValueError("`from` and `to` list one or more states, each once")
        return self


class Fitting(Section):
    """How random effects are integrated."""

    points: int | None = Field(default=None, ge=1, le=50)
    """Adaptive quadrature points for each effect; 1 is the Laplace approximation. Default: 15
    for one effect, 7 for two, 5 for three, 3 for four or five, and 1 for more."""
    correlated: bool = True
    """Whether the effects of different equations may be correlated."""
    max_iterations: int = Field(default=200, ge=1)
    """The most steps that the search for the maximum may take."""


class RateModel(Process, Fitting):
    """A regression of rates on clocks and covariates: one process, or several in `processes`."""

    processes: dict[str, Process] = {}
    """Named processes that are fitted together, with correlated random effects."""
    ages: Edges | None = None
    """Age bands. Default: those of `[estimate]`."""
    periods: Edges | None = None
    """Period bands. Default: those of `[estimate]`."""
    durations: Edges | None = None
    """Duration bands. Default: those of `[estimate]`, if the model reads duration."""
    boundary: Literal["left", "right"] | None = None
    """Which edge belongs to a band. Default: that of `[estimate]`."""
    extend: tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(le=150)]] | None = None
    """The lowest and highest age at which the model gives rates, beyond its bands."""
    predict_at: dict[str, float] = {}
    """The value at which rates are predicted, for each continuous covariate."""
    survivors: bool = False
    """Treat persons who enter late as survivors of their first state since the first band, whose
    effects are therefore selected. By default the effects are normal at entry."""
    test_against: Label | None = None
    """A smaller model, nested in this one, for a likelihood-ratio test."""

    @model_validator(mode="after")
    def _coherent_model(self) -> Self:
        for name, field in Process.model_fields.items():
            if self.processes and getattr(self, name) != field.default:
                raise ValueError(f"with `processes`, `{field.alias or name}` goes in each process")
        if not self.has_random and (self.points or self.survivors or not self.correlated):
            raise ValueError("`points`, `correlated` and `survivors` need `random`")
        if any(process.family == "cox" for process in self.processes.values()):
            raise ValueError("Cox regression is a model of its own, not one of `processes`")
        if self.boundary and self.family in ("cox", *DISCRETE):
            raise ValueError("`boundary` has no effect in Cox regression or in discrete time")
        if self.extend and self.extend[0] >= self.extend[1]:
            raise ValueError("`extend` is [lowest age, highest age]")
        return self

    @property
    def parts(self) -> dict[str, Process]:
        """The processes by name. A model with no `processes` is one process with no name."""
        return self.processes or {"": self}

    @property
    def has_random(self) -> bool:
        """Whether any process has random effects."""
        return any(process.random for process in self.parts.values())
