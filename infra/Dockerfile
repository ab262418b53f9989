# One image for Prefect's server and worker and for Dask, so that all run the same mimac.
# From the repository's root: docker build -f infra/Dockerfile -t mimac .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY mimac mimac
RUN python -m venv /opt/mimac \
    && /opt/mimac/bin/pip install --no-cache-dir -c constraints.txt ".[formats,s3,kubernetes]"

FROM python:3.11-slim
RUN useradd --uid 1000 --create-home mimac
COPY --from=build /opt/mimac /opt/mimac
WORKDIR /app
COPY flows flows
COPY deploy deploy
ENV PATH=/opt/mimac/bin:$PATH \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/mimac/ui \
    MALLOC_TRIM_THRESHOLD_=268435456 \
    MALLOC_TOP_PAD_=67108864 \
    MALLOC_MMAP_THRESHOLD_=33554432 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
USER 1000
CMD ["mimac", "--help"]
