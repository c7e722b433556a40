# A standalone Spark cluster on one machine, for Compose 1.29 and later. See docs/deployment.md.
#
#   docker compose up       run the example; it writes results/towns
#   docker compose run --rm fit data/mine.csv --lat LAT --lon LON --k 20 --output results/mine

x-node: &node
  image: ${IMAGE:-spark-fair}
  pull_policy: never # `prepare` builds it
  init: true
  cap_drop: [ALL]
  working_dir: /work
  volumes:
    - ${DATA_DIR:-./data}:/work/data:ro
    - ./results:/work/results

x-health: &health
  interval: 5s
  timeout: 30s
  retries: 3
  start_period: 5m

x-worker: &worker
  <<: *node
  entrypoint:
    - sh
    - -c
    - umask 000 && exec spark-class org.apache.spark.deploy.worker.Worker spark://master:7077
  environment:
    SPARK_WORKER_CORES: ${WORKER_CORES:-2}
    SPARK_WORKER_MEMORY: ${WORKER_MEMORY:-2g}
    SPARK_WORKER_DIR: /tmp/work
  healthcheck:
    <<: *health
    test: # registered with the master
      - CMD
      - python
      - -c
      - import json, urllib.request as r; assert json.load(r.urlopen("http://localhost:8081/json/"))["masterurl"]
  depends_on:
    master: {condition: service_healthy}

services:
  # Docker makes a missing folder for root. This hands both to the owner of the checkout, and lets nobody else but the
  # image's user into results/. Inside it the nodes write with umask 000, so that the owner can delete their files.
  prepare:
    image: ${IMAGE:-spark-fair}
    build:
      context: .
      args: [BASE]
    user: root
    network_mode: none
    entrypoint:
      - sh
      - -c
      - chown --reference=/owned /data /results && chgrp spark /results && chmod 770 /results
    volumes:
      - ./docker-compose.yml:/owned:ro
      - ./data:/data
      - ./results:/results

  master:
    <<: *node
    hostname: master
    entrypoint: [spark-class, org.apache.spark.deploy.master.Master, --host, master]
    environment:
      SPARK_MASTER_OPTS: -Dspark.master.rest.enabled=false
    ports:
      - 127.0.0.1:${UI_PORT:-8080}:8080 # only the web page: a standalone master asks nobody for a password
    healthcheck:
      <<: *health
      test:
        - CMD
        - python
        - -c
        - import json, urllib.request as r; assert json.load(r.urlopen("http://localhost:8080/json/"))["status"] == "ALIVE"
    depends_on:
      prepare: {condition: service_completed_successfully}

  worker-1: *worker
  worker-2: *worker

  fit:
    <<: *node
    entrypoint:
      - sh
      - -c
      - >-
        umask 000 && exec spark-submit --master spark://master:7077
        --executor-memory "$$WORKER_MEMORY"
        --conf spark.driver.host="$$(hostname -i | cut -d' ' -f1)"
        --conf spark.hadoop.fs.permissions.umask-mode=000
        /opt/spark-fair/jobs/fair_k_center.py "$$@"
      - fit
    command:
      - /opt/spark-fair/examples/towns.csv
      - --config=/opt/spark-fair/conf/towns.toml
      - --algorithm=fast # with the next line, this keeps the passes on the workers though the example is small
      - --working-set=1000
      - --output=results/towns
    environment:
      WORKER_MEMORY: ${WORKER_MEMORY:-2g}
    depends_on:
      worker-1: {condition: service_healthy}
      worker-2: {condition: service_healthy}
