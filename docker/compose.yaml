# One study, retrained on a schedule. docs/deployment.md lists the settings for docker/.env.
name: alpha-ewm

x-alpha-ewm: &alpha-ewm
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-patience: &patience
  interval: 15s
  timeout: 10s
  start_period: 3m

services:
  postgres:
    image: postgres:15.18-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: alpha_ewm
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    healthcheck:
      <<: *patience
      # Over TCP: while the databases are being made, PostgreSQL answers on its socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432"]

  prefect:
    <<: *alpha-ewm
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      # Not in the URL, where it would need escaping and could reach a log.
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://alpha_ewm@postgres:5432/prefect
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /var/lib/alpha-ewm/ui
      # Else any page open in the operator's browser could call the API.
      PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200,http://localhost:4200
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:4200/api/ready")

  mlflow:
    <<: *alpha-ewm
    command:
      - mlflow
      - server
      - --host=0.0.0.0
      - --port=5000
      - --workers=1
      - --backend-store-uri=postgresql+psycopg://alpha_ewm@postgres:5432/mlflow
      - --artifacts-destination=/var/lib/alpha-ewm/artifacts
      - --allowed-hosts=mlflow:5000,localhost:5000,127.0.0.1:5000
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    volumes:
      - artifacts:/var/lib/alpha-ewm
    ports: ["127.0.0.1:5000:5000"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:5000/health")

  study:
    <<: *alpha-ewm
    # Fixed, so that a new container knows the runs that the last one left open as its own.
    hostname: study
    command:
      - alpha-ewm
      - schedule
      - /study/${STUDY_FILE:-study.toml}
      - --cron=${STUDY_CRON:-0 6 1 * *}
    environment:
      ALPHA_EWM_ROW_KEY: ${ALPHA_EWM_ROW_KEY:?set it in docker/.env}
      ALPHA_EWM_MLFLOW_UI: http://127.0.0.1:5000
      MLFLOW_TRACKING_URI: http://mlflow:5000
      PREFECT_API_URL: http://prefect:4200/api
    volumes:
      # The folder, not the file: a container would not see a file that was replaced.
      - ${STUDY_FOLDER:?set it in docker/.env}:/study:ro
      - work:/var/lib/alpha-ewm
    stop_grace_period: 1m
    depends_on:
      prefect: { condition: service_healthy }
      mlflow: { condition: service_healthy }

  dask-scheduler:
    <<: *alpha-ewm
    profiles: [dask]
    command:
      - dask
      - scheduler
      - --host=0.0.0.0
      - --port=8786
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    environment:
      # It would drop the workers' copies of the data between the steps.
      DASK_DISTRIBUTED__SCHEDULER__ACTIVE_MEMORY_MANAGER__START: "False"

  dask-worker:
    <<: *alpha-ewm
    profiles: [dask]
    # With a memory limit, Dask would spill people's rows to disk.
    command:
      - dask
      - worker
      - tcp://dask-scheduler:8786
      - --nthreads=1
      - --memory-limit=0
      - --no-nanny
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    environment:
      PREFECT_API_URL: http://prefect:4200/api
    depends_on:
      prefect: { condition: service_healthy }
      dask-scheduler: { condition: service_started }

volumes:
  postgres:
  artifacts:
  work:
