# Three workers and a coordinator complete simulated ratings:
#   export COGENT_TOKEN=$(openssl rand -hex 16)
#   docker compose -f deploy/compose.yaml up --detach
#   docker compose -f deploy/compose.yaml logs --follow coordinator
# Use `up`, since `run` drops the restart policy. For your own ratings, see docs/deployment.md.
x-cogent: &cogent
  image: ${COGENT_IMAGE:-cogent:0.1.0}
  read_only: true
  # Some packed input is unpacked here.
  tmpfs: ["/tmp:mode=1777"]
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
    command: [worker, "--listen=[::]:7070", "--metrics=[::]:9090", --data-root=/data]
    volumes: ["data:/data:ro"]
    restart: unless-stopped
    # A worker goes on serving for up to 25 s, while its jobs save a checkpoint.
    stop_grace_period: 30s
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
      - --shared-input
      - --metrics=[::]:9090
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
