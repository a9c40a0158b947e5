# Three workers and a coordinator complete simulated ratings:
#   export COGENT_TOKEN=$(openssl rand -hex 16)
#   docker compose -f deploy/compose.yaml run coordinator
# For your own ratings, mount them into the coordinator and drop the ratings service.
x-cogent: &cogent
  image: ${COGENT_IMAGE:-cogent:0.1.0}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [cluster]
  environment:
    COGENT_TOKEN: ${COGENT_TOKEN:?set COGENT_TOKEN to a secret}

services:
  ratings:
    <<: *cogent
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [generate, ratings, --rows=20000, --cols=1000, --out=/data/ratings]
    volumes: ["data:/data"]

  worker:
    <<: *cogent
    command: [worker, "--listen=0.0.0.0:7070", "--metrics=0.0.0.0:9090"]
    restart: unless-stopped
    deploy:
      replicas: 3

  coordinator:
    <<: *cogent
    command:
      - complete
      - /data/ratings/train.csv
      - --test=/data/ratings/test.csv
      - --out=/data/model
      - --workers=worker:7070
      - --min-workers=3
      - --resume
    volumes: ["data:/data"]
    restart: on-failure:3
    stop_grace_period: 2m
    depends_on:
      ratings:
        condition: service_completed_successfully
      worker:
        condition: service_started

networks:
  cluster:
    internal: true

volumes:
  data:
