# Airflow with two Celery workers, PostgreSQL, Redis and the demo's warehouse.
# The secrets come from docker/.env: see docs/guides/deployment.md. It may also set AIRFLOW_PORT,
# POSTGRES_PORT, SUPERSET_PORT, BOPE_SCHEDULE and BOPE_TIMEZONE.
name: bope

x-airflow: &airflow
  image: bope-batch:local
  pull_policy: never
  init: true
  restart: unless-stopped
  env_file: airflow.env
  environment: &environment
    PGHOST: postgres
    PGUSER: bope
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set it in docker/.env}
    REDIS_HOST: redis
    REDIS_PASSWORD: ${REDIS_PASSWORD:?Set it in docker/.env}
    API_HOST: api-server
    AIRFLOW__API_AUTH__JWT_SECRET: ${AIRFLOW_JWT_SECRET:?Set it in docker/.env}
    AIRFLOW__API__SECRET_KEY: ${AIRFLOW_SECRET_KEY:?Set it in docker/.env}
    AIRFLOW__CORE__FERNET_KEY: ${AIRFLOW_FERNET_KEY:?Set it in docker/.env}
    BOPE_SCHEDULE: ${BOPE_SCHEDULE:-}
    BOPE_TIMEZONE: ${BOPE_TIMEZONE:-}
  volumes:
    - bope:/opt/bope
    - logs:/opt/airflow/logs
  depends_on: &initialized
    init:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: bope
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in docker/.env}
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5433}:5432
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that first sets up the data answers on its socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, bope]
      interval: 5s
      retries: 24

  redis:
    image: redis:7.0
    restart: unless-stopped
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set it in docker/.env}
    command: [redis-server, --requirepass, "${REDIS_PASSWORD:?Set it in docker/.env}"]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      retries: 24

  init:
    <<: *airflow
    build:
      context: ..
      dockerfile: docker/Dockerfile
    pull_policy: build
    command: [init]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  api-server:
    <<: *airflow
    command: [api-server]
    environment:
      <<: *environment
      # Every interface of the container. The host's port is bound to localhost, below.
      AIRFLOW__API__HOST: 0.0.0.0
      AIRFLOW_ADMIN_PASSWORD: ${AIRFLOW_ADMIN_PASSWORD:?Set it in docker/.env}
    ports:
      - 127.0.0.1:${AIRFLOW_PORT:-8080}:8080
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8080/api/v2/monitor/health")
      interval: 10s
      retries: 30

  scheduler:
    <<: *airflow
    command: [scheduler]

  dag-processor:
    <<: *airflow
    command: [dag-processor]

  worker:
    <<: *airflow
    command: [worker]
    deploy:
      replicas: 2
    # Celery finishes its task before it stops.
    stop_grace_period: 5m
    depends_on:
      <<: *initialized
      api-server:
        condition: service_healthy

volumes:
  bope:
  logs:
  postgres:
