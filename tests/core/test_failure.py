import errno

import pytest

from mimac.core.errors import InputError
from mimac.core.failure import RunError, describe_failure, is_temporary, redact_text


@pytest.mark.parametrize(
    ("error", "temporary"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), True),
        (ConnectionResetError(), True),
        (RunError("Lost.", passing=True), True),
        (PermissionError(), False),
        (InputError("Bad", mend="Fix it"), False),
        (KeyError(1), False),
    ],
)
def test_only_temporary_failures_are_worth_another_try(error, temporary):
    assert is_temporary(error) is temporary


def test_a_bugs_text_is_not_shown_since_it_may_quote_a_record():
    assert describe_failure(KeyError("person 19470312-1234")) == "mimac met an unexpected KeyError."


def test_passwords_and_signatures_are_cut_from_urls():
    text = "s3://key:secret@bucket/a and https://host/b.csv?Signature=abc&x=1 failed. Why?"
    assert redact_text(text) == "s3://bucket/a and https://host/b.csv failed. Why?"
