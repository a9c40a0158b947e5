apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - volume.yaml
  - workers.yaml
  - coordinator.yaml
  - network-policy.yaml
transformers:
  - ../image
# The coordinator's arguments refer to these.
configMapGenerator:
  - name: cogent-job
    literals:
      - RATINGS=/data/ratings/train.csv
      - TEST=/data/ratings/test.csv
      - MIN_WORKERS=3
      - COGENT_LOG_FORMAT=json
