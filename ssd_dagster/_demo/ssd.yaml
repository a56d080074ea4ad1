# Written by `ssd demo`, which replaces this file and plant.duckdb when it runs again.
# The readings are generated: there is no such plant.
database: plant.duckdb
source:
  table: readings
  time: ts
  series: tag
  value: value
  max_gap: 15m                # no result spans a longer silence
partitions:
  start: {start}
  timezone: UTC

steady:
  flat:                       # within 0.8 °C for an hour or more
    series: [reactor temperature]
    max_range: 0.8
    min_length: 1h
  running:                    # steady only while both are
    joint: true
    series: [reactor temperature, feed flow]
    max_range: {reactor temperature: 0.8, feed flow: 0.35}
    min_length: 1h

index: {max_span: 30m, min_change: 0.5}   # the bounds of ad hoc queries
events:
  dip:                        # down by 1 bar within 5 minutes
    series: [header pressure]
    within: 5m
    change: 1
    direction: fall

unstable:
  transition:
    series: [reactor temperature, feed flow]

breakouts:
  fouling:
    series: [filter pressure drop]
    min_size: 1h
  wear:                       # a drift that takes days to show
    series: [bearing vibration]
    across_gaps: 1d
  weather:                    # a change against the usual day
    series: [cooling water]
    cycle: 1d
    across_gaps: 1d

alerts:
  notable: {max_age: 15d}     # add to: ["${OPS_CHAT}"] to send the digest somewhere

automation:
  enabled: true               # the schedule and the sensor start switched on
