groups:
  - name: weedsync
    rules:
      # A follower that a guard stops exits, so this is also how --max-delete is noticed.
      - alert: WeedsyncDown
        expr: up{job="weedsync"} == 0 or absent(up{job="weedsync"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: weedsync is not running, or cannot be scraped

      - alert: WeedsyncJobEnded
        expr: weedsync_exit_code > 0
        labels: { severity: critical }
        annotations:
          summary: 'Job {{ $labels.name }} ended with exit code {{ $value }}, while others run on'

      - alert: WeedsyncBehind
        expr: weedsync_lag_seconds - weedsync_delay_seconds > 300
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.target }} is {{ $value | humanizeDuration }} later than it should be'

      - alert: WeedsyncUnresolvedFiles
        expr: weedsync_unresolved_files > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $value }} files of {{ $labels.source }} differ on the target; "weedsync status" names them'

      - alert: WeedsyncUnhealthy
        expr: weedsync_healthy == 0 and weedsync_unresolved_files == 0 unless weedsync_exit_code
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The copy to {{ $labels.target }} is in trouble; /healthz says why'
