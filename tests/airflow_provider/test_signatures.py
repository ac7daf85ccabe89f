"""The operators' help. tests/test_help.py keeps it in step with the options of `evaluate`."""

import inspect

import friedman_ops as fo
from tests.airflow_provider import driver


def test_the_gate_takes_every_argument_of_check(airflow):
    asked = set(inspect.signature(fo.Result.check).parameters) - {"self"}
    assert asked <= set(airflow.do(driver.arguments_of, "FriedmanCheckOperator"))


def test_the_examples_in_the_docstrings_run_without_a_warning(airflow):
    assert airflow.do(driver.docstring_examples) == (0, 3)
