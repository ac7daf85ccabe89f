"""One evaluation on many workers: a task plans shards, mapped tasks summarise them, a last one merges."""

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from airflow.configuration import conf
from airflow.providers.common.compat.sdk import TaskGroup

from friedman_ops.airflow.evaluate import FriedmanOperator
from friedman_ops.errors import DataError, EmptyInputError, FriedmanError, OptionError
from friedman_ops.options import checks

if TYPE_CHECKING:
    from friedman_ops.pipeline.job import Job

_PINNED = "pinned"


def friedman_task_group(*, group_id: str, work_dir: Any, shards: int | str = 8, **arguments: Any) -> Any:
    """The tasks `plan`, `shard` (mapped) and `merge`, which together do what one `FriedmanOperator` does.

    Takes the arguments of `FriedmanOperator`, but `task_id`. `outlets` go to `merge` alone, so that there
    is one asset event, `trigger_rule` to `plan`, and Airflow's other task arguments to all three.

    :param group_id: The group's id. The default `evaluation` is `dag_id.group_id`.
    :param work_dir: A folder or object-store URL that all workers share. Each run gets its own subfolder.
    :param shards: The most shards to make.
    """
    if "task_id" in arguments:
        raise OptionError("friedman_task_group names its own tasks. Give group_id, and no task_id.")
    place = {"dag": arguments.get("dag"), "parent_group": arguments.get("task_group")}
    group = TaskGroup(group_id=group_id, **{name: node for name, node in place.items() if node is not None})
    common = {**arguments, "dag": group.dag, "task_group": group}
    plan = FriedmanPlanOperator(task_id="plan", work_dir=work_dir, shards=shards, **common | {"outlets": []})
    # Spelt out, because a mapped task does not get every kind of default_args.
    resolved = {name: getattr(plan, name) for name in (*FriedmanOperator.template_fields, "hive_schema")}
    later = {**common, **resolved, "plan_id": plan.task_id, "trigger_rule": "all_success"}
    mapped = FriedmanShardOperator.partial(task_id="shard", **later | {"outlets": []}).expand(
        shard=plan.output
    )
    mapped.set_downstream(FriedmanMergeOperator(task_id="merge", **later))
    return group


class FriedmanPlanOperator(FriedmanOperator):
    """Fixes the files, the window and the result's name for the group, and returns the shard numbers."""

    template_fields: Sequence[str] = (*FriedmanOperator.template_fields, "work_dir", "shards")

    def __init__(self, *, work_dir: Any, shards: int | str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.work_dir = work_dir
        self.shards = shards
        self.do_xcom_push = True  # whatever default_args say: the shards are mapped over it

    def _work(self, context: Any) -> list[int]:
        from friedman_ops.pipeline.shards import discard_shards, plan_shards

        job, group_id = self._job(), self.task_id.removesuffix(".plan")
        evaluation, as_of = self._checked_key(context, group_id)
        wanted = checks.whole_number("shards", self._argument("shards"), 1)
        subfolder = _folder_name(self.dag_id, group_id, context["dag_run"].run_id)
        folder = str(job.location(self._argument("work_dir")) / subfolder)
        discard_shards(job, folder)
        count = plan_shards(job, folder, min(wanted, conf.getint("core", "max_map_length")))
        start, end = job.reading.window()
        pinned = {"start": start, "end": end, "evaluation": evaluation, "as_of": as_of.isoformat()}
        context["ti"].xcom_push(key=_PINNED, value={**pinned, "folder": folder})
        return list(range(count))


class _PlannedOperator(FriedmanOperator):
    def __init__(self, *, plan_id: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.plan_id = plan_id

    def _planned(self, context: Any) -> "tuple[Job, dict[str, Any]]":
        """The job with the plan's window: a template may give each task another."""
        pinned = context["ti"].xcom_pull(task_ids=self.plan_id, key=_PINNED)
        if pinned is None:
            raise DataError(f"Task {self.plan_id!r} has left no plan for this run.")
        self.start, self.end = pinned["start"], pinned["end"]
        return self._job(), pinned

    def _advice(self) -> str:
        return (
            f" To start over, clear task {self.plan_id!r} and those downstream of it. "
            "That is also how to repeat a merge that succeeded, since it removes the plan and the shards."
        )


class FriedmanShardOperator(_PlannedOperator):
    """Summarises one shard, and returns the path of its summary."""

    def __init__(self, *, shard: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.shard = shard

    def _run(self, context: Any) -> str:
        # Not `_work`: only the merge can tell that the whole input is empty, so a shard never skips.
        from friedman_ops.pipeline.shards import run_shard

        job, pinned = self._planned(context)
        return run_shard(job, pinned["folder"], self.shard)


class FriedmanMergeOperator(_PlannedOperator):
    """Merges all shards, corrects across groups and writes once."""

    def _work(self, context: Any) -> dict[str, Any]:
        from friedman_ops.pipeline.shards import merge_shards

        job, pinned = self._planned(context)
        try:
            result = merge_shards(job, pinned["folder"])
        except EmptyInputError:
            self._tidy(job, pinned["folder"])
            raise
        as_of = datetime.fromisoformat(pinned["as_of"])
        summary = self._deliver(context, job, result, pinned["evaluation"], as_of)
        self._tidy(job, pinned["folder"])  # last, so that a retry of anything above finds the shards
        return summary

    def _tidy(self, job: "Job", folder: str) -> None:
        from friedman_ops.pipeline.shards import discard_shards

        try:
            discard_shards(job, folder)
        except (FriedmanError, OSError) as error:
            self.log.warning(
                "Could not remove the shards in %s, which are no longer needed: %s", folder, error
            )
        if job.location(folder).is_local:
            with suppress(OSError):
                Path(folder).rmdir()


def _folder_name(*ids: str) -> str:
    """Readable, and by its digest unique, whatever text the ids hold."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", " ".join(ids))[:120].strip("-")
    return f"{readable}-{hashlib.sha256(json.dumps(ids).encode()).hexdigest()[:16]}"
