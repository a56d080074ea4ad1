telemetry:
  enabled: false
# Its welcome dialog asks for an address to send to Dagster.
nux:
  enabled: false
