# Mutual TLS with the secret cogent-tls. docs/deployment.md says how to make the certificates.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: StatefulSet|Job}
    patch: |-
      - op: add
        path: /spec/template/spec/volumes/-
        value: {name: tls, secret: {secretName: cogent-tls}}
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: {name: tls, mountPath: /etc/cogent-tls, readOnly: true}
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --tls-ca=/etc/cogent-tls/ca.crt
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --tls-cert=/etc/cogent-tls/tls.crt
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --tls-key=/etc/cogent-tls/tls.key
  - target: {kind: Job}
    patch: |-
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --tls-name=cogent
  # The kubelet's gRPC probe cannot speak TLS.
  - target: {kind: StatefulSet}
    patch: |-
      - op: remove
        path: /spec/template/spec/containers/0/readinessProbe/grpc
      - op: add
        path: /spec/template/spec/containers/0/readinessProbe/httpGet
        value: {path: /healthz, port: metrics}
