# Prefect on PostgreSQL, a worker, Dask and an object store. Ports are published on loopback only.
# Set the three passwords, then: docker compose -f infra/compose.yaml up --build
name: mimac

x-mimac: &mimac
  image: mimac
  build:
    context: ..
    dockerfile: infra/Dockerfile
  init: true
  restart: unless-stopped

x-store: &store
  AWS_ACCESS_KEY_ID: mimac
  AWS_SECRET_ACCESS_KEY: ${STORE_PASSWORD:?set STORE_PASSWORD}
  AWS_ENDPOINT_URL: http://store:8333
  AWS_EC2_METADATA_DISABLED: "true"

x-prefect: &prefect
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: mimac:${PREFECT_PASSWORD:?set PREFECT_PASSWORD}

services:
  database:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?set DATABASE_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, prefect]
      interval: 5s
      retries: 24

  prefect:
    <<: *mimac
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${DATABASE_PASSWORD}@database/prefect
      PREFECT_SERVER_API_AUTH_STRING: mimac:${PREFECT_PASSWORD}
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      database: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 60

  register:
    <<: *mimac
    restart: on-failure
    command: [python, -m, deploy.register, "s3://mimac/study.toml", --out, "s3://mimac/results"]
    environment: *prefect
    depends_on:
      prefect: { condition: service_healthy }

  worker:
    <<: *mimac
    command: [prefect, worker, start, --pool, mimac]
    environment:
      <<: [*prefect, *store]
    depends_on:
      register: { condition: service_completed_successfully }
      bucket: { condition: service_completed_successfully }

  # A study uses it with [cluster] kind = "scheduler" and address = "tcp://dask:8786".
  dask:
    <<: *mimac
    command: [dask, scheduler]
    ports:
      - 127.0.0.1:8787:8787

  dask-worker:
    <<: *mimac
    command: [dask, worker, "tcp://dask:8786", --nthreads, "1", --memory-limit, 4GB]
    environment:
      <<: *store
      DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE: "False"
    deploy:
      replicas: 2
    depends_on: [dask]

  store:
    image: chrislusf/seaweedfs:4.00
    restart: unless-stopped
    command: [server, -s3, -dir=/data]
    environment: *store
    volumes:
      - store:/data
    ports:
      - 127.0.0.1:8333:8333

  bucket:
    <<: *mimac
    restart: on-failure
    command: [python, -c, "import s3fs; s3fs.S3FileSystem().makedirs('mimac', exist_ok=True)"]
    environment: *store
    depends_on: [store]

volumes:
  database:
  store:
