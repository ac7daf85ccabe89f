# Build from the repository's root: docker build --file docker/Dockerfile .
FROM apache/airflow:3.3.2-python3.12

USER 50000
ENV NUMBA_CACHE_DIR=/opt/airflow/kernels

COPY --chown=50000:0 pyproject.toml README.md /opt/airflow/friedman-ops/
COPY --chown=50000:0 friedman_ops /opt/airflow/friedman-ops/friedman_ops
COPY --chown=50000:0 docker/initialize.py /opt/airflow/scripts/

# Naming Airflow's version keeps pip from replacing it. The umask lets any user of group 0 write, as in the
# base image; a volume mounted on `shared` takes that folder's owner and mode.
RUN umask 0002 \
    && pip install --no-cache-dir "apache-airflow==${AIRFLOW_VERSION}" \
        "/opt/airflow/friedman-ops[airflow,cloud,delta,excel,postgres]" \
    && friedman-ops compile \
    && mkdir /opt/airflow/shared

COPY --chown=50000:0 dags /opt/airflow/dags
