# The password is a Secret of your own:
#   kubectl create secret generic stream-addis --from-file=password=FILE
apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-addis
data:
  settings.toml: |
    [kafka]
    broker = "kafka:9093"
    security_protocol = "SASL_SSL"
    sasl_mechanism = "SCRAM-SHA-512"
    sasl_username = "stream-addis"
    sasl_password_file = "/run/stream-addis/password"

    [worker]
    http_host = "0.0.0.0"
    http_port = 8066

    [defaults]
    alpha = 0.05
