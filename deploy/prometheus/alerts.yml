groups:
  - name: internd
    rules:
      - alert: InterndDown
        expr: up{job="internd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: The server does not answer scrapes. }

      - alert: InterndStorageFailing
        expr: internd_storage_available == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: New strings are refused. The server's log has the cause. }

      - alert: InterndNamespaceHalted
        expr: internd_namespace_halted == 1
        labels: { severity: critical }
        annotations: { summary: The database has lost ids that this node holds. }

      - alert: InterndLeak
        expr: sum by (instance, role) (internd_allocator_leaked_bytes) != 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: Memory has leaked. Run with the debug allocator to find where. }

      - alert: InterndLockContention
        expr: rate(internd_lock_wait_seconds_total[5m]) / on (instance) group_left internd_workers > 0.25
        for: 10m
        labels: { severity: warning }
        annotations: { summary: Workers spend over a quarter of their time waiting for a lock. }

      - alert: InterndHeapNearlyFull
        expr: >-
          sum by (instance) (internd_allocator_reserved_bytes{role="table"})
          / on (instance) internd_heap_table_limit_bytes > 0.9
        for: 5m
        labels: { severity: warning }
        annotations: { summary: The tables have used 90% of their memory. Raise --memory. }

      - alert: InterndQuotaNearlyFull
        expr: >-
          internd_strings / internd_strings_limit > 0.9
          or internd_string_bytes / internd_string_limit_bytes > 0.9
        for: 5m
        labels: { severity: warning }
        annotations: { summary: A namespace has used 90% of its quota. }

      - alert: InterndStringsRefused
        expr: increase(internd_strings_refused_total[10m]) > 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: A namespace's quota or rate limit is refusing new strings. }
