"""Prints the DAG's first scheduled runs, as its timetable gives them: the day, and the start."""

import json

from airflow.serialization.serialized_objects import DagSerialization
from airflow.timetables.base import TimeRestriction
from daily_dag import dag

timetable, last, runs = (
    DagSerialization.from_dict(DagSerialization.to_dict(dag)).timetable,
    None,
    [],
)
for _ in range(2):
    info = timetable.next_dagrun_info(
        last_automated_data_interval=last, restriction=TimeRestriction(dag.start_date, None, True)
    )
    last = info.data_interval
    runs.append([info.logical_date.date().isoformat(), info.run_after.strftime("%F %R")])
print(json.dumps(runs))
