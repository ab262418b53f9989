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
    """The regression equation of one response."""

    family: Family = "poisson"
    """`poisson` for rates that are constant within bands; `logit`, `cloglog` or `multinomial`
    in discrete time; `cox`; or `normal` for a continuous response."""
    formula: Annotated[str, AfterValidator(_safe_formula)] = "1"
    """The terms, such as `"C(age) + sex"` or `"s(age) + s(period)"`. `age`, `period` and `duration`
    are the lower edges of their bands. `age_mid`, and likewise for the others, is the midpoint."""
    random: Annotated[str, AfterValidator(_safe_random)] | None = None
    """Normally distributed random effects for each person: `"1 | id"`, or `"1 + age | id"` with a
    random slope."""
    curve: CurveName | None = None
    """A parametric schedule of rates over `clock`. The formula's terms multiply it."""
    clock: Literal["age", "duration", "period"] = "age"
    """The time scale of a curve or of Cox regression."""

    @model_validator(mode="after")
    def _check_equation(self) -> Self:
        if self.curve and self.family != "poisson":
            raise ValueError('a curve is fitted with family = "poisson"')
        if self.curve and self.clock == "period":
            raise ValueError("a curve runs over age or duration; put period in the formula")
        if self.clock != "age" and not (self.curve or self.family == "cox"):
            raise ValueError(
                "`clock` is only for curves and Cox regression; name the clock in the formula"
            )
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
    """Some moves in the histories, and their regression equation."""

    origin: Labels | None = Field(default=None, alias="from")
    """The state left. If you list several, they share one equation, which may use `origin` as a
    covariate. Default: every state, each with its own equation."""
    destination: Labels | None = Field(default=None, alias="to")
    """The state entered. If you list several, they are competing risks, each with its own
    coefficients. Default: every state that is observed to follow."""
    variable: str | None = None
    """The variable that changes, if the histories have several."""
    when: dict[str, Labels] = {}
    """Count only the time spent in these categories of other variables or attributes."""
    step: Annotated[float, BeforeValidator(_in_years), Field(ge=1e-3, le=100)] = 1.0
    """The unit of discrete time: `"year"`, `"quarter"`, `"month"` or a number of years."""
    response: str | None = None
    """For the family `normal`: the column with the response. Each episode gives one observation."""

    @model_validator(mode="after")
    def _check_process(self) -> Self:
        if self.step != 1 and self.family not in DISCRETE:
            raise ValueError(f"`step` is only for the families {', '.join(DISCRETE)}")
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
    """The number of adaptive quadrature points for each random effect; 1 gives the Laplace
    approximation. Default: 15 for one effect, 7 for two, 5 for three, 3 for four or five, and 1 for
    more."""
    correlated: bool = True
    """Whether the effects of different equations may be correlated."""
    max_iterations: int = Field(default=200, ge=1)
    """The maximum number of iterations in the search for the maximum likelihood."""


class RateModel(Process, Fitting):
    """A regression of rates on clocks and covariates: one process, or several in `processes`."""

    processes: dict[str, Process] = {}
    """Named processes that are fitted together, with correlated random effects."""
    ages: Edges | None = None
    """The edges of the age bands. Default: those of `[estimate]`."""
    periods: Edges | None = None
    """The edges of the periods. Default: those of `[estimate]`."""
    durations: Edges | None = None
    """The edges of the duration bands. Default: those of `[estimate]`, if the model uses
    duration."""
    boundary: Literal["left", "right"] | None = None
    """Which edge belongs to a band: `left` gives [x, x+1), and `right` gives (x, x+1]. Default:
    that of `[estimate]`."""
    extend: tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(le=150)]] | None = None
    """Extends the model's rates beyond its bands, to this lowest and highest age."""
    predict_at: dict[str, float] = {}
    """The value at which rates are predicted, for each continuous covariate."""
    survivors: bool = False
    """Correct for selection among persons who enter late, by treating them as having survived in
    their first state since the first band. By default the random effects are normal at entry."""
    test_against: Label | None = None
    """The name of a smaller model that is nested in this one, for a likelihood-ratio test."""

    @model_validator(mode="after")
    def _check_model(self) -> Self:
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
