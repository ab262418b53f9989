# The Prefect worker that runs the flows, and asks the Dask operator for a cluster for each run.
# The secret `mimac-store` holds the object store's AWS_* variables.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  selector:
    matchLabels: { app: worker }
  template:
    metadata:
      labels: { app: worker }
    spec:
      serviceAccountName: mimac
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true }
      terminationGracePeriodSeconds: 60
      initContainers:
        - name: register
          image: mimac
          command: [python, -m, deploy.register, "s3://mimac/study.toml", --out, "s3://mimac/results"]
          env: &prefect
            - { name: PREFECT_API_URL, value: "http://prefect:4200/api" }
            - name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: { name: mimac-prefect, key: auth }
      containers:
        - name: worker
          image: mimac
          command: [prefect, worker, start, --pool, mimac]
          env: *prefect
          envFrom:
            - secretRef: { name: mimac-store }
          resources:
            requests: { cpu: "1", memory: 4Gi }
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: mimac
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: mimac
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters, daskworkergroups, daskworkergroups/scale, daskautoscalers]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [pods, pods/status, pods/log, services]
    verbs: [get, list, watch]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: mimac
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: mimac }
subjects:
  - { kind: ServiceAccount, name: mimac }
---
# Dask runs whatever it is sent, so only this namespace and the operator's may reach its pods.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mimac
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
