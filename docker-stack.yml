# The same images on a Docker Swarm, with the broker's password as a secret (docs/deployment.md):
#
#   docker compose build
#   openssl rand -hex 16 | docker secret create droopnet_password -
#   CONVERTERS=64 NODES=16 docker stack deploy --compose-file docker-stack.yml droopnet
version: "3.8"

x-service: &service
  image: ${IMAGE:-droopnet:compose}
  init: true
  secrets: [password]
  environment:
    DROOPNET_BROKER: mqtt://broker:1883
    DROOPNET_PASSWORD_FILE: /run/secrets/password

# Names resolve straight to containers: a virtual IP would only add a hop to every tick.
x-deploy: &deploy
  endpoint_mode: dnsrr
  restart_policy: {condition: on-failure, delay: 1s}

services:
  broker:
    <<: *service
    command: [droopnet, serve, broker, --listen=0.0.0.0]
    deploy:
      <<: *deploy
      placement: {constraints: [node.role == manager]}

  grid-solver:
    <<: *service
    command:
      - droopnet
      - serve
      - solver
      - ${SCENARIO:-lab}
      - --converters=${CONVERTERS:-}
      - --nodes=${NODES:-4}
      - --realtime
      - --runs=/runs
    volumes: ["runs:/runs"]
    stop_grace_period: 60s
    deploy:
      endpoint_mode: dnsrr
      restart_policy: {condition: none}
      placement: {constraints: [node.role == manager]}

  clock-master:
    <<: *service
    image: ${IMAGE:-droopnet:compose-node}
    command: [droopnet, serve, master]
    deploy:
      <<: *deploy
      replicas: ${MASTERS:-1}

  node:
    <<: *service
    image: ${IMAGE:-droopnet:compose-node}
    command: [droopnet, serve, node, "--controllers-of=${SCENARIO:-lab}"]
    deploy:
      <<: *deploy
      replicas: ${NODES:-4}

secrets:
  password:
    external: true
    name: ${PASSWORD_SECRET:-droopnet_password}

volumes:
  runs:
