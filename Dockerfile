FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/meterbook \
    && /opt/meterbook/bin/pip install --no-cache-dir --constraint requirements.txt .

FROM python:3.11-slim-bookworm
# `backup` and `restore` need a client no older than the server. This one is version 15, as in compose.yaml.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends postgresql-client \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home meterbook \
    && install --directory --owner meterbook --mode 700 /data /backups
COPY --from=build /opt/meterbook /opt/meterbook
ENV PATH=/opt/meterbook/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    METERBOOK_HOME=/data \
    METERBOOK_PORT=8000 \
    METERBOOK_LOG_FORMAT=json
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --start-period=2m \
    CMD ["python", "-c", "import http.client, sys; web = http.client.HTTPConnection('127.0.0.1', 8000, timeout=5); web.request('GET', '/healthz'); sys.exit(web.getresponse().status != 200)"]
CMD ["meterbook", "serve", "--host", "0.0.0.0"]
