# promtool test rules alerts.test.yml. The instance "well" is just inside every threshold.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="internd", instance="well"}', values: 1x20 }
      - { series: 'up{job="internd", instance="down"}', values: 0x20 }
      - { series: 'internd_storage_available{instance="well"}', values: 1x19 0 }
      - { series: 'internd_storage_available{instance="disk"}', values: 0x20 }
      - { series: 'internd_namespace_halted{instance="well", namespace="a"}', values: 0x20 }
      - { series: 'internd_namespace_halted{instance="restored", namespace="a"}', values: 0x19 1 }
      - { series: 'internd_allocator_leaked_bytes{instance="well", role="table"}', values: 0x20 }
      - { series: 'internd_allocator_leaked_bytes{instance="leaky", role="table"}', values: 8x20 }
      - { series: 'internd_workers{instance="well"}', values: 4x20 }
      - { series: 'internd_workers{instance="busy"}', values: 2x20 }
      - {
          series: 'internd_lock_wait_seconds_total{instance="well", lock="pages"}',
          values: 0+50x20,
        }
      - {
          series: 'internd_lock_wait_seconds_total{instance="busy", lock="pages"}',
          values: 0+50x20,
        }
      - { series: 'internd_heap_table_limit_bytes{instance="well"}', values: 110x20 }
      - { series: 'internd_heap_table_limit_bytes{instance="full"}', values: 100x20 }
      - { series: 'internd_allocator_reserved_bytes{instance="well", role="table"}', values: 95x20 }
      - { series: 'internd_allocator_reserved_bytes{instance="well", role="pages"}', values: 99x20 }
      - { series: 'internd_allocator_reserved_bytes{instance="full", role="table"}', values: 95x20 }
      - { series: 'internd_strings{instance="well", namespace="unlimited"}', values: 500x20 }
      - { series: 'internd_strings{instance="well", namespace="a"}', values: 90x20 }
      - { series: 'internd_strings_limit{instance="well", namespace="a"}', values: 100x20 }
      - { series: 'internd_strings{instance="many", namespace="a"}', values: 91x20 }
      - { series: 'internd_strings_limit{instance="many", namespace="a"}', values: 100x20 }
      - { series: 'internd_string_bytes{instance="long", namespace="a"}', values: 91x20 }
      - { series: 'internd_string_limit_bytes{instance="long", namespace="a"}', values: 100x20 }
      - series: 'internd_strings_refused_total{instance="well", namespace="a", reason="rate"}'
        values: 0x4 900x15
      - series: 'internd_strings_refused_total{instance="burst", namespace="a", reason="rate"}'
        values: 0x14 900x5
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="InterndDown", instance="down"}', value: 1 }
          - { labels: '{alertname="InterndStorageFailing", instance="disk"}', value: 1 }
          - { labels: '{alertname="InterndNamespaceHalted", instance="restored"}', value: 1 }
          - { labels: '{alertname="InterndLeak", instance="leaky"}', value: 1 }
          - { labels: '{alertname="InterndLockContention", instance="busy"}', value: 1 }
          - { labels: '{alertname="InterndHeapNearlyFull", instance="full"}', value: 1 }
          - { labels: '{alertname="InterndQuotaNearlyFull", instance="many"}', value: 1 }
          - { labels: '{alertname="InterndQuotaNearlyFull", instance="long"}', value: 1 }
          - { labels: '{alertname="InterndStringsRefused", instance="burst"}', value: 1 }
