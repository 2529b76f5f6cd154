import pytest

from orbline.errors import OrblineError
from orbline.patterns import compile_pattern, matches


@pytest.mark.parametrize(
    ("pattern", "fits", "does_not"),
    [
        ("AZ_.*_HHZ", "AZ_PFO_HHZ", "AZ_PFO_HHZ_10"),
        ("a|ab", "ab", "abc"),
        ("[[:space:]]*x[[:digit:]]{2}", " \tx07", "x7"),
        ("[^[:upper:]_]+", "abc1", "a_c"),
        ("[[:punct:]]+", "[\\]^-", "a"),
    ],
)
def test_the_whole_text_must_fit(pattern, fits, does_not):
    assert matches(pattern, fits)
    assert not matches(pattern, does_not)


@pytest.mark.parametrize(("text", "cause"), [("*Z", r"write \.\*"), ("(", "missing \\)"), ("[[:nope:]]", "no class")])
def test_a_bad_pattern_is_explained(text, cause):
    with pytest.raises(OrblineError, match=cause):
        compile_pattern(text)
