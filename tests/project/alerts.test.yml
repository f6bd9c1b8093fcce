# For `promtool test rules`: all is quiet for half an hour, and then everything goes wrong.
rule_files: [../../deploy/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: stream_addis_ready, values: 1x30 0x90 }
      - { series: stream_addis_input_lag, values: 5x30 200000x90 }
      - { series: 'stream_addis_latency_seconds_bucket{le="2.5"}', values: 0+9x30 270x90 }
      - { series: 'stream_addis_latency_seconds_bucket{le="10"}', values: 0+9x121 }
      - { series: 'stream_addis_latency_seconds_bucket{le="+Inf"}', values: 0+9x121 }
      - { series: stream_addis_refused_total, values: 0x30 1+1x90 }
      - { series: stream_addis_oldest_open_test_seconds, values: 60x30 9000000x90 }
      - { series: stream_addis_wealth, values: 0.05x30 0.0001x90 }
    promql_expr_test:
      - { expr: count(ALERTS), eval_time: 29m, exp_samples: [] }
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 110m
        exp_samples: [{ value: 7 }]
