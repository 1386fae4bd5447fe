# The files in ./secrets, and the two passwords in .env, are made as docs/deploy.md shows.
x-internd: &internd
  build: .
  restart: unless-stopped
  # The server gives running requests 20 seconds.
  stop_grace_period: 30s
  secrets: [tls_cert, tls_key, tokens]

x-access: &access
  INTERND_TLS_CERT: /run/secrets/tls_cert
  INTERND_TLS_KEY: /run/secrets/tls_key
  INTERND_TOKENS_FILE: /run/secrets/tokens
  # For the image's health check, which can't ask through TLS. It is not published.
  INTERND_HEALTH_PORT: 7071

x-node: &node
  <<: *internd
  profiles: [cluster]
  depends_on:
    postgres:
      condition: service_healthy
  environment:
    <<: *access
    INTERND_POSTGRES: postgres://internd@postgres/internd
    PGPASSWORD: ${POSTGRES_PASSWORD:?see docs/deploy.md}
  networks:
    default:
      aliases: [internd-cluster]

name: internd

services:
  internd:
    <<: *internd
    volumes:
      - internd:/data
    environment: *access
    ports:
      - '127.0.0.1:7070:7070'

  postgres:
    image: postgres:17
    volumes:
      - postgres:/var/lib/postgresql/data
    environment:
      POSTGRES_USER: internd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docs/deploy.md}
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=internd]
      interval: 2s
      retries: 30
    profiles: [cluster]

  node1:
    <<: *node
    ports:
      - '127.0.0.1:7071:7070'

  node2:
    <<: *node
    ports:
      - '127.0.0.1:7072:7070'

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports:
      - '127.0.0.1:9090:9090'
    restart: unless-stopped
    secrets: [internd_read_token, tls_ca]

  grafana:
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/internd.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/internd.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/internd.json:ro
      - grafana:/var/lib/grafana
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?see docs/deploy.md}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/internd.json
    ports:
      - '127.0.0.1:3000:3000'
    restart: unless-stopped

volumes:
  grafana:
  internd:
  postgres:
  prometheus:

secrets:
  internd_read_token: { file: ./secrets/metrics.token }
  tls_ca: { file: ./secrets/ca.crt }
  tls_cert: { file: ./secrets/server.crt }
  tls_key: { file: ./secrets/server.key }
  tokens: { file: ./secrets/tokens.json }
