# Written by `qbanet compose`.
#
#   docker compose up --build --exit-code-from runner
#   docker compose down --volumes
#
# For traitors, set QBANET_BYZANTINE="p1=equivocate p3=forge".
# To keep the network up, with its live page: docker compose --profile serve up --build
# Results go to qbanet-runs/. If the base images cannot be pulled, run scripts/stand-in-images.
#
# - Each node's volume holds only a socket, over which the runner hands it its own secrets.
# - Each waits for another, since Docker 20.10 can miscount containers that join a network at once.
# - A node is healthy while it is connected to the broker.
# - Mosquitto starts and stops at the runner's word, and its container ends when the runner has.
# - While the broker is down, `dns` keeps its name from outside servers, and `dns_opt` saves a node
#   from waiting 5 s or more for an answer.
# - The runner reads the scenario and makes the results folder as root. It then becomes this
#   folder's owner, or user 65532 if that is root, and only then talks to the broker.
# - Only the gateway is on a network with a published port, and it holds no secret.

x-locked: &locked
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  dns: [127.0.0.1]
  dns_opt: ['timeout:1', 'attempts:1']
  mem_limit: ${QBANET_MEMORY_LIMIT:-1g}
x-node: &node
  <<: *locked
  image: qbanet-node:0.1.0
  pull_policy: never
  user: 65532:65532
  tmpfs: ['/tmp:mode=1777']
  healthcheck:
    test: [CMD, grep, -q, ':075B 01', /proc/net/tcp]
    interval: 10s
  command: [qbanet.engines.compose.inside.agent]
services:
  broker:
    <<: *locked
    image: ${QBANET_MOSQUITTO_IMAGE:-eclipse-mosquitto:2.0.22}
    user: 1883:1883
    tmpfs: ['/tmp:mode=1777', /mosquitto/data, /mosquitto/log]
    healthcheck:
      test: [CMD, grep, -q, ':075B 00000000:0000 0A', /proc/net/tcp]
      interval: 5s
    entrypoint: [sh, -c]
    command:
    - |
      trap 'exit 0' TERM INT
      umask 077
      until [ -p /run/qbanet/control ]; do sleep 0.1; done
      while read -r action; do
        if [ "$$action" = kill ]; then
          kill -9 "$$server"; wait; server=
        elif [ -z "$$server" ]; then
          cp /run/qbanet/files/* /tmp
          mosquitto -c /tmp/mosquitto.conf & server=$$!
        fi
      done < /run/qbanet/control
      sleep 3.1
    volumes: ['broker:/run/qbanet:ro']
  ca:
    <<: *node
    depends_on: [broker]
    volumes: ['ca:/run/qbanet:ro']
    build:
      context: .
      dockerfile: nodes/Dockerfile
      args:
        BUILD_IMAGE: ${QBANET_BUILD_IMAGE:-python:3.11.13-bookworm}
        PYTHON_IMAGE: ${QBANET_PYTHON_IMAGE:-python:3.11.13-slim-bookworm}
  link:
    <<: *node
    depends_on: [ca]
    volumes: ['link:/run/qbanet:ro']
  p1:
    <<: *node
    depends_on: [link]
    volumes: ['p1:/run/qbanet:ro']
  p2:
    <<: *node
    depends_on: [p1]
    volumes: ['p2:/run/qbanet:ro']
  p3:
    <<: *node
    depends_on: [p2]
    volumes: ['p3:/run/qbanet:ro']
  p4:
    <<: *node
    depends_on: [p3]
    volumes: ['p4:/run/qbanet:ro']
  p5:
    <<: *node
    depends_on: [p4]
    volumes: ['p5:/run/qbanet:ro']
  runner:
    <<: *node
    command: [qbanet.cli.container_runner]
    depends_on: [p5]
    environment:
      QBANET_SCENARIO: ${QBANET_SCENARIO:-}
      QBANET_BYZANTINE: ${QBANET_BYZANTINE:-}
      QBANET_SET: ${QBANET_SET:-}
      QBANET_PORT: ${QBANET_PORT:-8015}
    user: 0:0
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    working_dir: /project
    volumes:
    - .:/project:ro
    - ./qbanet-runs:/qbanet-runs
    - broker:/run/qbanet/broker
    - ca:/run/qbanet/ca
    - link:/run/qbanet/link
    - p1:/run/qbanet/p1
    - p2:/run/qbanet/p2
    - p3:/run/qbanet/p3
    - p4:/run/qbanet/p4
    - p5:/run/qbanet/p5
    - gateway:/run/gateway
  gateway:
    <<: *node
    profiles: [serve]
    command: [qbanet.engines.compose.inside.gateway]
    healthcheck:
      disable: true
    networks: [gateway]
    ports: ['127.0.0.1:${QBANET_PORT:-8015}:8015']
    volumes: ['gateway:/run/gateway:ro']
networks:
  default:
    internal: true
  gateway: {}
volumes:
  broker: {}
  ca: {}
  link: {}
  p1: {}
  p2: {}
  p3: {}
  p4: {}
  p5: {}
  gateway: {}
