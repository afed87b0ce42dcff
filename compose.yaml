# Settings come from .env, beside this file. docs/operations.md says what to put there.
name: meterbook

x-meterbook: &meterbook
  build: .
  init: true
  restart: unless-stopped
  env_file: .env
  environment:
    METERBOOK_HOME: /data
    METERBOOK_PORT: "8000"
    DATABASE_URL: postgres://meterbook:${POSTGRES_PASSWORD:?Set it in .env, to letters and digits}@postgres:5432/${POSTGRES_DB:-meterbook}
    STRIPE_SECRET_KEY: ${STRIPE_SECRET_KEY:?Set it in .env. A test-mode key will do}
  volumes:
    - data:/data # generated keys, and PDFs unless there is a bucket
    - backups:/backups

services:
  web:
    <<: *meterbook
    command: [meterbook, serve, --host, 0.0.0.0, --no-workers]
    ports:
      - 127.0.0.1:8000:8000 # for a proxy that ends TLS
    depends_on:
      postgres:
        condition: service_healthy

  worker:
    <<: *meterbook
    command: [meterbook, qcluster]
    stop_grace_period: 1m # to finish the jobs in hand
    healthcheck:
      disable: true # the web server's /readyz covers the workers
    depends_on:
      web:
        condition: service_healthy # it has migrated the database

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: meterbook
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that sets up a new volume listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, meterbook]
      interval: 3s
      retries: 40

  # To use it, add COMPOSE_PROFILES=redis and REDIS_URL=redis://redis:6379/0 to .env.
  redis:
    image: redis:7
    profiles: [redis]
    restart: unless-stopped
    command: [redis-server, --save, "", --maxmemory, 256mb, --maxmemory-policy, allkeys-lru]

volumes:
  backups:
  data:
  postgres:
