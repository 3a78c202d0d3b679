apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - worker.yaml
  - archiver.yaml
  - audit.yaml
configMapGenerator:
  - name: halfcent
    files: [halfcent.toml]
images:
  # Build the Dockerfile, push the image, and name it in your overlay.
  - name: halfcent
    newTag: 0.4.0
