"""An Airflow 3 DAG that submits conf/nightly.toml every night. Copy it to Airflow's DAG folder.

It needs apache-airflow-providers-apache-spark, spark-submit on the PATH of Airflow's workers, and:

    connection spark_default    the master, such as spark://HOST:7077 or yarn, in client mode
    variable spark_fair_home    a checkout on Airflow's workers, after `make dist`
    variable spark_fair_data    the folder or URI that holds exports/ and gets runs/; every node must see it
"""

from datetime import datetime, timedelta, timezone

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG

HOME = "{{ var.value.spark_fair_home }}"
DATA = "{{ var.value.spark_fair_data }}"

# A run that was triggered by hand may have no logical date.
RUN_DATE = "{{ (dag_run.logical_date or dag_run.run_after) | ds }}"

with DAG(
    "spark_fair_nightly",
    schedule="30 2 * * *",
    start_date=datetime(2025, 1, 1, tzinfo=timezone.utc),
    catchup=False,
    max_active_runs=1,
):
    SparkSubmitOperator(
        task_id="fit",
        name="spark-fair " + DATA + "/runs/" + RUN_DATE,
        application=f"{HOME}/jobs/fair_k_center.py",
        py_files=f"{HOME}/dist/spark_fair.zip",
        files=f"{HOME}/conf/nightly.toml",
        conf={  # on top of the cluster's own spark-defaults.conf, which a properties file would replace
            "spark.driver.maxResultSize": "4g",
            "spark.scheduler.minRegisteredResourcesRatio": "1.0",
            "spark.yarn.maxAppAttempts": "1",
            "spark.pyspark.driver.python": f"{HOME}/.venv/bin/python",
            # Remove these two if the nodes have the dependencies. The operator's `archives` takes no template.
            "spark.archives": f"{HOME}/dist/environment.tar.gz#environment",
            "spark.pyspark.python": "./environment/bin/python",
        },
        application_args=[
            DATA + "/exports/{date}.csv",
            "--config=nightly.toml",
            "--output=" + DATA + "/runs/{date}",
            "--previous=" + DATA + "/runs",
            "--run-date=" + RUN_DATE,
        ],
        # Each night starts from the centers of the one before. A backfill ignores max_active_runs, so this makes the
        # nights take turns, and Airflow starts the oldest first. depends_on_past would let one bad night stop them all.
        max_active_tis_per_dag=1,
        retries=2,  # safe: a date that has finished is not done again
        retry_delay=timedelta(minutes=10),
        execution_timeout=timedelta(hours=2),
    )
