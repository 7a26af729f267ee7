# One run on a broker and some workers, shown at http://127.0.0.1:8765/ as it goes. See docs/clusters.md.
#
#   WORKERS=4 SCENARIO=scenarios/flood.toml RUN=second docker compose -f docker/compose.yaml up --build
name: d2demu

x-d2demu: &d2demu
  image: d2demu:local
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-scenarios: &scenarios
  type: bind
  source: ${SCENARIOS:-../examples}
  target: /work/scenarios
  read_only: true

x-after-keys: &after-keys
  keys:
    condition: service_completed_successfully

services:
  keys:
    <<: *d2demu
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: [keys, keys/broker/broker.key, keys/worker/worker.key]
    network_mode: none
    volumes:
      - broker-key:/work/keys/broker
      - worker-key:/work/keys/worker

  broker:
    <<: *d2demu
    command:
      - broker
      - ${SCENARIO:-campus}
      - --workers=${WORKERS:-3}
      - --listen=0.0.0.0:5570
      - --key=keys/broker/broker.key
      - --record=${RECORD:-all}
      - --out=results/${RUN:-first}
    depends_on: *after-keys
    networks: [cluster]
    volumes:
      - broker-key:/work/keys/broker:ro
      - results:/work/results
      - *scenarios

  worker:
    <<: *d2demu
    command: [worker, "--connect=broker:5570", --key=keys/worker/worker.key, --code=scenarios]
    deploy:
      replicas: ${WORKERS:-3}
    depends_on: *after-keys
    networks: [cluster]
    volumes:
      - worker-key:/work/keys/worker:ro
      - *scenarios # Only for your own Python files. Traces come from the broker.

  viewer:
    <<: *d2demu
    command: [view, "results/${RUN:-first}", --host=0.0.0.0, --port=8765, --wait]
    depends_on: *after-keys
    ports: ["127.0.0.1:${PORT:-8765}:8765"]
    volumes:
      - results:/work/results:ro
      - *scenarios # To repeat a run, it reads the same traces and Python files.

networks:
  cluster:
    internal: true

volumes:
  broker-key:
  worker-key:
  results:
