# Copy this folder, set the image and the public URL here, and run: kubectl apply -k .
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [universe-discovery.yaml]
images:
  - name: universe-discovery
    newName: registry.example.com/universe-discovery
patches:
  - target: { kind: Deployment }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --public-url=https://discovery.example.com
