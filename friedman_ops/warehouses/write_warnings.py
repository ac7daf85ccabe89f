"""Warnings that a result gets when it is stored: it replaced another task's, or it lost its effects."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from friedman_ops.errors import WarehouseError
from friedman_ops.judging import doubts
from friedman_ops.judging.doubts import Warned
from friedman_ops.judging.pair_verdicts import differ_from_effects
from friedman_ops.judging.rejudging import distrust
from friedman_ops.result import Result
from friedman_ops.tables.info import Origin
from friedman_ops.warehouses.records import StoredRun


def rivals(origin: Origin | None, runs: Iterable[StoredRun]) -> list[Origin]:
    """The other tasks of the same DAG run that have stored something else under a key.

    A run records its own rivals, so a retry of the replacing task finds them again.
    """
    if origin is None:
        return []
    found: list[Origin] = []
    for run in runs:
        with suppress(WarehouseError):
            found += run.origins()
    return [
        other
        for other in dict.fromkeys(found)
        if other.run == origin.run and other.task != origin.task and other.request != origin.request
    ]


def replaced_result(tasks: Sequence[Origin]) -> Warned:
    return doubts.REPLACED_RESULT.warning(
        f"this result replaced one that task {tasks[0].task!r} of the same run computed "
        "from another source, filter or columns, so no gate passes on it. Give each task its own "
        "evaluation, then delete this result and run the tasks again."
    )


def effects_lost(why: str) -> Warned:
    return doubts.EFFECTS_LOST.warning(f"this result's effects are missing, so no gate passes on it. {why}")


def without_effects(result: Result) -> Result:
    """What to store where effects cannot be. A gate may judge the pairs only where they say the same."""
    bare, options = replace(result, effects=result.effects.clear()), result.info.options
    if result.info.has_settings or options.needing_effects:
        return distrust(bare, effects_lost("The writer could not store them, nor what rests on them."))
    if result.effects.is_empty():
        return result
    lost = distrust(bare, effects_lost("The writer could not store them, and the pairs alone say otherwise."))
    noted = distrust(
        bare,
        doubts.EFFECTS_NOT_STORED.warning("the writer could not store effects. Its log says what to do."),
    )
    warnings = lost.tests["warnings"].zip_with(differ_from_effects(result), noted.tests["warnings"])
    return replace(bare, tests=bare.tests.with_columns(warnings))
