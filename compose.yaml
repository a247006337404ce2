# A trial cluster: a coordinator, a worker for each of New York's airports, and one job. See docs/deployment.md.
#
#     docker compose up --build

x-sonik: &sonik
  build:
    context: .
    # Taken from the environment if set there. The defaults are in the Dockerfile.
    args: [BUILD_IMAGE, RUNTIME_IMAGE]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Longer than --drain-limit.
  stop_grace_period: 30s

# There is no TLS: the network is this stack's own, and its one port is published on loopback.
x-environment: &environment
  SONIK_INSECURE: "true"
  SONIK_LISTEN: 0.0.0.0:7400
  SONIK_COORDINATOR: http://coordinator:7400

x-worker: &worker
  <<: *sonik
  environment:
    <<: *environment
    SONIK_DATASET: flights=/data
    SONIK_RESULTS: /var/lib/sonik/results
  depends_on: [coordinator]

services:
  coordinator:
    <<: *sonik
    command: coordinator --state /var/lib/sonik/state
    environment: *environment
    ports: ["127.0.0.1:${COORDINATOR_PORT:-7400}:7400"]
    volumes: ["state:/var/lib/sonik"]

  ewr:
    <<: *worker
    command: worker --name ewr
    volumes: ["${SHARDS:-./examples/flights}/EWR.csv:/data/EWR.csv:ro", "ewr:/var/lib/sonik"]

  jfk:
    <<: *worker
    command: worker --name jfk
    volumes: ["${SHARDS:-./examples/flights}/JFK.csv:/data/JFK.csv:ro", "jfk:/var/lib/sonik"]

  lga:
    <<: *worker
    command: worker --name lga
    volumes: ["${SHARDS:-./examples/flights}/LGA.csv:/data/LGA.csv:ro", "lga:/var/lib/sonik"]

  # Ranks every flight by its delay, and prints the ten latest. It mounts no shard.
  job:
    <<: *sonik
    entrypoint: [sh, -ec]
    command:
      - |
        sonik rank --dataset flights --expect-shards 3 --by arr_delay:desc --method min --report /tmp/report.json
        sonik fetch "$$(sed -n 's/.*"job": *"\([^"]*\)".*/\1/p' /tmp/report.json)" >/tmp/ranks.csv
        echo "The ten flights that arrived latest:"
        sed -En '1p; /,([1-9]|10)$$/p' /tmp/ranks.csv | sort -t, -k3n
    environment: *environment
    tmpfs: [/tmp]
    healthcheck: {disable: true}
    depends_on:
      ewr: {condition: service_healthy}
      jfk: {condition: service_healthy}
      lga: {condition: service_healthy}

volumes:
  state:
  ewr:
  jfk:
  lga:
