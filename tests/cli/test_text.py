import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynmpe import Finding, Options
from dynmpe.cli.command import as_flags
from dynmpe.cli.estimate import estimate
from dynmpe.cli.values import parse_options, parse_value, split_names


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("false", False),
        ("True", True),
        ("1", 1),
        ("-1e-3", -0.001),
        ("4.3,5.7", [4.3, 5.7]),
        ("[4.3, 5.7]", [4.3, 5.7]),
        ("0,none", [0, None]),
        ("(0, inf)", [0, float("inf")]),
        ("low,high", ["low", "high"]),
        ("high", "high"),
        ("none", "none"),
        ("007", "007"),
        ('"1"', "1"),
        ("avail == 1", "avail == 1"),
        ("region in ['a', 'b']", "region in ['a', 'b']"),
        ("print(1)", "print(1)"),
    ],
)
def test_values(text, value):
    parsed = parse_value(text)
    parsed = list(parsed) if isinstance(parsed, tuple) else parsed
    assert (parsed, type(parsed)) == (value, type(value))


@settings(derandomize=True, max_examples=50)
@given(st.recursive(st.none() | st.integers() | st.text(), st.lists, max_leaves=5))
def test_any_json_value_can_be_typed(value):
    assert parse_value(json.dumps(value)) == value


def test_the_declared_type_settles_what_a_value_means():
    class Plugin(Options):
        label: str = ""
        widths: tuple[int, ...] = ()

    made = Plugin(**parse_options(Plugin, {"label": "2024", "widths": "64"}))
    assert (made.label, made.widths) == ("2024", (64,))


def test_names():
    assert split_names(' age , "size, cm",,x.1') == ["age", "size, cm", "x.1"]


@pytest.mark.parametrize(
    ("text", "advice", "reworded"),
    [
        ('Say dropout="ended" (gone).', [{"dropout": "ended"}], "Say --dropout ended (gone)."),
        ("Pass final_outcome=True.", [{"final_outcome": True}], "Pass --final-outcome."),
        ("Use horizon=12, or ended=.", [{"horizon": 12}, "ended"], "Use --horizon 12, or --ended."),
        ("Leave out client=.", ["client"], "Leave out --scheduler."),
        ("Restrict it with stages=.", ["stages"], "Restrict it with --kernel-option stages=."),
        (
            "Taper it: Shift(bounds=(4.3, None), taper=0.25).",
            [{"kernel": "shift", "bounds": (4.3, None), "taper": 0.25}],
            "Taper it: --kernel shift --kernel-option bounds=4.3,None --kernel-option taper=0.25.",
        ),
        (
            "Try Jump(to='very high').",
            [{"kernel": "jump", "to": "very high"}],
            "Try --kernel jump --kernel-option to='very high'.",
        ),
        ("The unit's column 'weight=3' is empty.", ["weight"], None),
        ("The kernel Shift(stages=(1,), relative=True) is zero (z = 3).", ["stages"], None),
        ("Give colour=.", ["colour"], None),
        ("A plugin's own words: horizon=3.", [], None),
    ],
)
def test_advice_is_worded_as_flags(text, advice, reworded):
    assert as_flags(Finding("odd", text, advice=advice), estimate) == (reworded or text)
