"""`help` and completion show the operators' real arguments, in step with `evaluate`."""

import inspect
import re

import friedman_ops as fo
from tests.airflow_provider import driver


def test_every_option_of_evaluate_is_an_argument_with_the_same_default(airflow):
    shown = airflow.do(driver.signatures)
    _, *options = inspect.signature(fo.evaluate).parameters.values()
    expected = {option.name: option.default for option in options}
    for name in ("FriedmanOperator", "friedman_task_group"):
        defaults, _ = shown[name]
        assert {option: defaults.get(option, "absent") for option in expected} == expected


def test_the_gate_takes_every_argument_of_check(airflow):
    defaults, _ = airflow.do(driver.signatures)["FriedmanCheckOperator"]
    assert set(inspect.signature(fo.Result.check).parameters) - {"self"} <= set(defaults)


def test_help_describes_the_arguments_the_result_and_an_example(airflow):
    shown, options = (
        airflow.do(driver.signatures),
        set(inspect.signature(fo.evaluate).parameters) - {"source"},
    )
    for name, (defaults, text) in shown.items():
        elsewhere = set(shown["FriedmanOperator"][0]) - options if name == "friedman_task_group" else set()
        described = set(re.findall(r"^    (\w+):", text, re.MULTILINE))
        assert set(defaults) - described - elsewhere <= {"kwargs", "arguments"}
        assert "\nReturns:" in text
    assert airflow.do(driver.docstring_examples) == (0, 3)
