# Four million simulated ratings on three small workers.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
transformers:
  - ../image
patches:
  - path: coordinator.yaml
