"""Runs the daily DAG for the given days in Airflow, and records the state of every task."""

import json
import sys
from datetime import UTC, datetime
from pathlib import Path

from daily_dag import dag

states = []
for day in sys.argv[1:]:
    run = dag.test(logical_date=datetime.fromisoformat(day).replace(tzinfo=UTC))
    tasks = {task.task_id: (task.state, task.try_number) for task in run.get_task_instances()}
    states.append({"run": run.state, **tasks})
Path("states.json").write_text(json.dumps(states))
