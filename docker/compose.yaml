# Airflow on Celery with two workers, a Postgres warehouse and the example DAGs. See docs/deployment.md.
#
#   python3 docker/generate_secrets.py
#   docker compose --file docker/compose.yaml up --build --detach
#
# `make test-celery` reads its settings and commands from this file.
name: friedman-ops

x-environment: &environment
  AIRFLOW__CORE__EXECUTOR: CeleryExecutor
  AIRFLOW__CORE__LOAD_EXAMPLES: "false"
  AIRFLOW__CORE__HOSTNAME_CALLABLE: socket.gethostname
  AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
  AIRFLOW__CORE__FERNET_KEY: ${FERNET_KEY:?run docker/generate_secrets.py}
  AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS: admin:admin # name and role
  AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE: /opt/airflow/shared/passwords.json
  AIRFLOW__API__SECRET_KEY: ${API_SECRET:?run docker/generate_secrets.py}
  AIRFLOW__API_AUTH__JWT_SECRET: ${JWT_SECRET:?run docker/generate_secrets.py}
  AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://airflow:${METADATA_PASSWORD}@metadata:5432/airflow
  AIRFLOW__CELERY__RESULT_BACKEND: db+postgresql+psycopg2://airflow:${METADATA_PASSWORD}@metadata:5432/airflow
  AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD}@redis:6379/0
  # One task uses all of a worker's cores and sizes itself to all of its memory.
  AIRFLOW__CELERY__WORKER_CONCURRENCY: "1"
  # Task logs are on the shared volume, so no log server needs to run.
  AIRFLOW__LOGGING__BASE_LOG_FOLDER: /opt/airflow/shared/logs
  AIRFLOW_VAR_FRIEDMAN_FOLDER: /opt/airflow/shared/friedman
  AIRFLOW_VAR_FRIEDMAN_REPORTS_URL: http://127.0.0.1:8081 # as your browser reaches the service `reports`
  AIRFLOW_CONN_FRIEDMAN_WAREHOUSE: postgres://friedman:${WAREHOUSE_PASSWORD}@warehouse:5432/results

x-airflow: &airflow
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment: *environment
  volumes:
    - shared:/opt/airflow/shared
  restart: unless-stopped
  # Docker's default of 10 seconds would kill a service while it is still shutting down.
  stop_grace_period: 1m
  depends_on:
    initialize:
      condition: service_completed_successfully

# Most checks start Airflow's command line, which takes seconds, so they run only twice a minute.
x-healthcheck: &healthcheck
  interval: 30s
  timeout: 30s
  retries: 5
  start_period: 2m

x-worker: &worker
  <<: *airflow
  command: [airflow, celery, worker, --skip-serve-logs]
  environment:
    <<: *environment
    DUMB_INIT_SETSID: "0" # on stop, only Celery gets the signal, and lets its task finish
  # Set this above the time of your longest task. A task that is cut off writes nothing and is retried.
  stop_grace_period: 15m
  healthcheck:
    <<: *healthcheck
    test:
      - CMD-SHELL
      - >-
        celery --app airflow.providers.celery.executors.celery_executor.app
        inspect ping --timeout 10 --destination "celery@$${HOSTNAME}"
  # A running task reports to the API server. Compose stops a service before those that it depends on.
  depends_on:
    api-server:
      condition: service_healthy

x-postgres: &postgres
  image: postgres:16
  restart: unless-stopped
  stop_grace_period: 1m
  healthcheck:
    # Over TCP: while it creates the database, the server already answers on its socket.
    test: [CMD, pg_isready, --host, 127.0.0.1]
    interval: 5s
    retries: 20

services:
  metadata:
    <<: *postgres
    environment:
      POSTGRES_USER: airflow
      POSTGRES_PASSWORD: ${METADATA_PASSWORD:?run docker/generate_secrets.py}
      POSTGRES_DB: airflow
    volumes:
      - metadata:/var/lib/postgresql/data

  warehouse:
    <<: *postgres
    environment:
      POSTGRES_USER: friedman
      POSTGRES_PASSWORD: ${WAREHOUSE_PASSWORD:?run docker/generate_secrets.py}
      POSTGRES_DB: results
    volumes:
      - warehouse:/var/lib/postgresql/data
    ports:
      - 127.0.0.1:5433:5432

  redis:
    image: redis:7.2
    restart: unless-stopped
    command: [redis-server, --requirepass, "${REDIS_PASSWORD:?run docker/generate_secrets.py}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
      retries: 20

  initialize:
    <<: *airflow
    command: [python, /opt/airflow/scripts/initialize.py]
    environment:
      <<: *environment
      ADMIN_PASSWORD: ${ADMIN_PASSWORD:?run docker/generate_secrets.py}
    restart: "no"
    depends_on:
      metadata:
        condition: service_healthy
      warehouse:
        condition: service_healthy
      redis:
        condition: service_healthy

  api-server:
    <<: *airflow
    command: [airflow, api-server]
    ports:
      - 127.0.0.1:8080:8080
    healthcheck:
      <<: *healthcheck
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8080/api/v2/monitor/health"]

  # The Report button leads here. It asks for no password, so it serves that one folder, on loopback only.
  reports:
    image: python:3.12-slim
    command: [python, -m, http.server, --directory, /opt/airflow/shared/friedman/reports, "8081"]
    user: "50000" # Airflow's, which writes the reports
    init: true # as process 1, Python would ignore the signal to stop
    restart: unless-stopped
    volumes:
      - shared:/opt/airflow/shared:ro
    ports:
      - 127.0.0.1:8081:8081
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -c, "import http.client; http.client.HTTPConnection('127.0.0.1:8081').connect()"]
    depends_on:
      initialize:
        condition: service_completed_successfully

  scheduler:
    <<: *airflow
    command: [airflow, scheduler, --skip-serve-logs]
    healthcheck:
      <<: *healthcheck
      test: [CMD, airflow, jobs, check, --job-type, SchedulerJob, --local]

  dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]
    healthcheck:
      <<: *healthcheck
      test: [CMD, airflow, jobs, check, --job-type, DagProcessorJob, --local]

  worker-1: *worker
  worker-2: *worker

volumes:
  metadata:
  warehouse:
  shared:
