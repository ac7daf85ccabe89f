"""One evaluation on many workers: a task plans shards, mapped tasks summarise them, a last one merges."""

import hashlib
import inspect
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from airflow.configuration import conf

from friedman_ops.airflow.arguments import Literals, Rule
from friedman_ops.airflow.evaluate import FriedmanOperator
from friedman_ops.errors import DataError, EmptyInputError, FriedmanError, OptionError
from friedman_ops.options import checks
from friedman_ops.runtime.interrupts import checkpoint, interruptibly

if TYPE_CHECKING:
    from airflow.sdk import TaskGroup

    from friedman_ops.pipeline.job import Job
    from friedman_ops.storage import Location
else:
    from airflow.providers.common.compat.sdk import TaskGroup

_Function = TypeVar("_Function", bound=Callable[..., object])
_PINNED = "pinned"
_BOUNDS = ("start", "end", "until")
_ENTRY = re.compile(r"^    (\w+): .*\n(?: {8}.*\n)*", re.MULTILINE)  # one argument under "Args:"


class FriedmanTaskGroup(TaskGroup):
    """What `friedman_task_group` returns."""

    @property
    def output(self) -> Any:
        """The summary that the `merge` task returns, for other tasks to use."""
        merge: Any = self.get_child_by_label("merge")
        return merge.output


def _with_operator_arguments(function: _Function) -> _Function:
    """Name them in the signature and the docstring, for `help` and for completion."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    _, *shared, _ = inspect.signature(FriedmanOperator.__init__).parameters.values()
    shared = [parameter for parameter in shared if parameter.name != "source_table"]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *shared, rest])
    text, entries = inspect.getdoc(function) or "", _ENTRY.finditer(FriedmanOperator.__doc__ or "")
    lacking = {parameter.name for parameter in shared} - set(_ENTRY.findall(text))
    added = "".join(entry[0] for entry in entries if entry[1] in lacking)
    function.__doc__ = text.replace("\nReturns:", f"{added}\nReturns:")
    return function


@_with_operator_arguments
def friedman_task_group(
    *, group_id: str, work_dir: Any, shards: int | str = 8, **arguments: Any
) -> FriedmanTaskGroup:
    """Do the work of one `FriedmanOperator` on many workers, in the tasks `plan`, `shard` and `merge`.

    The source must be files. The tables are identical to those of a single task.

    Airflow's arguments for any task work too, apart from `task_id`. `outlets` go to `merge`, so that there is
    one asset event, `trigger_rule` goes to `plan`, and the others go to all three tasks.

    Args:
        group_id: The group's id.
        work_dir: A folder or object-store URL that all workers share. Each run gets its own subfolder.
        shards: The largest number of `shard` tasks to run.
        source: Files, folders, globs or object-store URLs.
        source_conn_id: The connection to the source's object store.
        evaluation: The name that the results are stored under. By default it is `dag_id.group_id`.

    Returns:
        A `TaskGroup`. Its `output` is the summary that a `FriedmanOperator` would return.

    Example:
        >>> with DAG("history"):
        ...     group = friedman_task_group(
        ...         group_id="evaluate", source="s3://lake/events", work_dir="s3://lake/scratch", shards=32,
        ...         value="latency_ms", better="lower", treatment="variant", block="user", conn_id="results",
        ...     )
        ...     significant = group.output["significant"]
    """
    if "task_id" in arguments:
        raise OptionError("friedman_task_group names its own tasks. Give group_id, and no task_id.")
    place = {"dag": arguments.get("dag"), "parent_group": arguments.get("task_group")}
    group = FriedmanTaskGroup(
        group_id=group_id, **{name: node for name, node in place.items() if node is not None}
    )
    common = {**arguments, "dag": group.dag, "task_group": group}
    plan = FriedmanPlanOperator(task_id="plan", work_dir=work_dir, shards=shards, **common | {"outlets": []})
    later = {**common, "work_dir": work_dir, "plan_id": plan.task_id, "trigger_rule": "all_success"}
    mapped = FriedmanShardOperator.partial(task_id="shard", **later | {"outlets": []}).expand(
        shard=plan.output
    )
    mapped.set_downstream(FriedmanMergeOperator(task_id="merge", **later))
    return group


class _GroupOperator(FriedmanOperator):
    template_fields: Sequence[str] = (*FriedmanOperator.template_fields, "work_dir")

    def __init__(self, *, work_dir: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.work_dir = work_dir

    def _job(self) -> "Job":
        if self._cluster():
            raise OptionError("Spark spreads the work over its own cluster. Use a FriedmanOperator for it.")
        return super()._job()

    def _work_dir(self) -> "Location":
        if (folder := self._location("work_dir")) is None:
            raise OptionError("Give work_dir: a folder or object-store URL that all workers share.")
        return folder


class FriedmanPlanOperator(_GroupOperator):
    """Fixes the files, the window and the result's name for the group, and returns the shard numbers."""

    template_fields: Sequence[str] = (*_GroupOperator.template_fields, "shards")
    operator_extra_links = ()

    def __init__(self, *, shards: int | str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.shards = shards
        self.do_xcom_push = True  # whatever default_args say: the shards are mapped over it
        self.multiple_outputs = False
        self._warn_of_own_mistakes(["shards"])

    @classmethod
    def _rules(cls, literals: Literals) -> Iterator[Rule]:
        yield from super()._rules(literals)
        yield from literals.each(shards=partial(checks.whole_number, minimum=1))

    def _work(self, context: Any) -> list[int]:
        from friedman_ops.pipeline.shards import discard_shards, plan_shards

        self._fix_until(context)
        job, group_id = self._job(), self.task_id.removesuffix(".plan")
        evaluation, as_of = self._checked_key(context, group_id)
        wanted = checks.whole_number("shards", self._argument("shards"), 1)
        subfolder = _folder_name(self.dag_id, group_id, context["dag_run"].run_id)
        folder, most = self._work_dir() / subfolder, min(wanted, conf.getint("core", "max_map_length"))
        discard_shards(job, folder)
        count = interruptibly(lambda: plan_shards(job, folder, most))
        bounds = {name: getattr(job.reading, name) for name in _BOUNDS}
        pinned = {name: bound and bound.isoformat() for name, bound in bounds.items()}
        pinned |= {"evaluation": evaluation, "as_of": as_of.isoformat()}
        context["ti"].xcom_push(key=_PINNED, value={**pinned, "folder": str(folder)})
        return list(range(count))


class _PlannedOperator(_GroupOperator):
    def __init__(self, *, plan_id: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.plan_id = plan_id

    @classmethod
    def _rules(cls, literals: Literals) -> Iterator[Rule]:
        yield from ()  # the plan has the same arguments, and warns once for the group

    def _planned(self, context: Any) -> "tuple[Job, Location, dict[str, Any]]":
        """The job with the plan's window, and the plan's folder: a template may give each task another."""
        from friedman_ops.storage import Location

        pinned = context["ti"].xcom_pull(task_ids=self.plan_id, key=_PINNED)
        if pinned is None:
            raise DataError(f"Task {self.plan_id!r} has left no plan for this run.")
        for name in _BOUNDS:
            setattr(self, name, pinned.get(name))  # the plan of an earlier release has no `until`
        return self._job(), Location(pinned["folder"], self._work_dir().storage_options), pinned

    def _advice(self, error: Exception) -> str:
        return (
            f" To start over, clear task {self.plan_id!r} and those downstream of it. "
            "That is also how to repeat a merge that succeeded, since it removes the plan and the shards."
        )


class FriedmanShardOperator(_PlannedOperator):
    """Summarises one shard, and returns the path of its summary."""

    operator_extra_links = ()

    def __init__(self, *, shard: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.shard = shard
        self.multiple_outputs = False

    def _run(self, context: Any) -> str:
        # Not `_work`: only the merge can tell that the whole input is empty, so a shard never skips.
        from friedman_ops.pipeline.shards import run_shard

        job, folder, _ = self._planned(context)
        return interruptibly(lambda: run_shard(job, folder, self.shard))


class FriedmanMergeOperator(_PlannedOperator):
    """Merges all shards, corrects across groups and writes once."""

    def _work(self, context: Any) -> dict[str, Any]:
        from friedman_ops.evaluation import summarize_job
        from friedman_ops.pipeline.shards import merge_shards

        job, folder, pinned = self._planned(context)
        try:
            result = interruptibly(lambda: merge_shards(job, folder))
        except EmptyInputError:
            if self.on_empty != "retry":
                self._tidy(job, folder)
                raise
            if context["ti"].try_number == 1:
                raise
            # Late rows can never reach the shards, and a task cannot make those before it run again.
            self.log.info("The shards found no rows, so this task reads the source again by itself.")
            result = interruptibly(lambda: summarize_job(job).evaluate())
        as_of = datetime.fromisoformat(pinned["as_of"])
        summary = self._deliver(context, job, result, pinned["evaluation"], as_of)
        checkpoint()
        self._tidy(job, folder)  # last, so that a retry of anything above finds the shards
        return summary

    def _tidy(self, job: "Job", folder: "Location") -> None:
        from friedman_ops.pipeline.shards import discard_shards

        try:
            discard_shards(job, folder)
        except (FriedmanError, OSError) as error:
            self.log.warning(
                "Could not remove the shards in %s, which are no longer needed: %s", folder, error
            )
        if folder.is_local:
            with suppress(OSError):
                Path(str(folder)).rmdir()


def _folder_name(*ids: str) -> str:
    """Readable, and by its digest unique, whatever text the ids hold."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", " ".join(ids))[:120].strip("-")
    return f"{readable}-{hashlib.sha256(json.dumps(ids).encode()).hexdigest()[:16]}"
