import pandas as pd
import pytest
from pydantic import ValidationError

from mimac import InputError, fit_counts
from mimac.study.formula import categories_of, columns_of, split_random
from mimac.study.regression import RateModel


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').getcwd()",
        "I(open('notes'))",
        "np.log(age)",
        "I(age.__class__)",
        "I(age[0])",
        "I([x for x in age])",
        "I((lambda: 1)())",
        "{print(1)}",
        "I(f'{age}')",
        "I((x := 1))",
        "C(age, levels=eval('1'))",
        "C(age, base=print(1))",
        "C(*age)",
        "C(age, **sex)",
        "I(__builtins__)",
        "I(9**9**9)",
        "I((9**9)**9)",
        "I('a' * 999999999999)",
        "bs(age, df=100000)",
        "poly(age, 100000)",
        "age # + print(1)",
        "I(sex == '`') + print(1) + I(sex == '`')",
        "I(sex == 'a\\') + print(1) #')",
        "events ~ age",
        "",
        "+".join(["age"] * 2000),
    ],
    ids=lambda formula: formula[:30],
)
def test_anything_but_plain_terms_is_refused(formula):
    with pytest.raises(ValidationError):
        RateModel(formula=formula)
    with pytest.raises(ValidationError):
        RateModel(random=f"{formula} | id")


def test_a_formula_names_its_columns():
    formula = "0 + C(age, base=20) * sex + s(period, by=region) + I(`job type` == 'a:b'):log(pay)"
    assert columns_of(formula) == ("age", "sex", "period", "region", "job type", "pay")
    assert categories_of(formula) == ("age", "region", "job type")
    assert split_random("(1 + age | id)") == ("1 + age", "id")


def test_a_quoted_name_is_a_column_and_never_code():
    name = "exit(3)"
    data = pd.DataFrame({name: [0, 1], "events": [2, 6]})
    for formula in (f"`{name}`", f"I(`{name}`)"):
        model = fit_counts(data, events="events", formula=formula)
        assert list(model.predict(data).estimate) == pytest.approx([2, 6])
    with pytest.raises(InputError, match="no column 'exit'"):
        fit_counts(data, events="events", formula="I(exit)")


@pytest.mark.parametrize(
    "keys",
    [
        {"step": "month"},
        {"points": 3},
        {"curve": "gompertz", "family": "logit"},
        {"random": "1 | region"},
        {"random": "1 || id"},
        {"family": "normal"},
        {"formula": "age", "processes": {"a": {}}},
    ],
)
def test_a_key_that_would_do_nothing_is_refused(keys):
    with pytest.raises(ValidationError):
        RateModel.model_validate(keys)
