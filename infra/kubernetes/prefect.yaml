# Prefect's server and its database. The secret `mimac-prefect` holds `password`, of the database,
# and `auth`, as user:password. Reach the dashboard with `kubectl port-forward service/prefect 4200`.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: database
spec:
  serviceName: database
  selector:
    matchLabels: { app: database }
  template:
    metadata:
      labels: { app: database }
    spec:
      securityContext: { runAsNonRoot: true, runAsUser: 999, fsGroup: 999 }
      containers:
        - name: postgres
          image: postgres:16
          env:
            - { name: POSTGRES_USER, value: prefect }
            - { name: PGDATA, value: /var/lib/postgresql/data/prefect }
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: { name: mimac-prefect, key: password }
          readinessProbe:
            exec:
              command: [pg_isready, -h, 127.0.0.1, -U, prefect]
          volumeMounts:
            - { name: data, mountPath: /var/lib/postgresql/data }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: database
spec:
  selector: { app: database }
  ports:
    - port: 5432
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: prefect
spec:
  selector:
    matchLabels: { app: prefect }
  template:
    metadata:
      labels: { app: prefect }
    spec:
      # Kubernetes would otherwise set variables beginning PREFECT_ for the service of that name.
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true }
      containers:
        - name: server
          image: mimac
          command: [prefect, server, start, --host, 0.0.0.0]
          env:
            - name: DATABASE_PASSWORD
              valueFrom:
                secretKeyRef: { name: mimac-prefect, key: password }
            - name: PREFECT_SERVER_DATABASE_CONNECTION_URL
              value: postgresql+asyncpg://prefect:$(DATABASE_PASSWORD)@database/prefect
            - name: PREFECT_SERVER_API_AUTH_STRING
              valueFrom:
                secretKeyRef: { name: mimac-prefect, key: auth }
            - { name: PREFECT_SERVER_UI_API_URL, value: "http://127.0.0.1:4200/api" }
          readinessProbe:
            httpGet: { path: /api/health, port: 4200 }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: prefect
spec:
  selector: { app: prefect }
  ports:
    - port: 4200
