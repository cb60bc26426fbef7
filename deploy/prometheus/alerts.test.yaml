# promtool test rules deploy/prometheus/alerts.test.yaml
rule_files: [alerts.yaml]
tests:
  - name: lag counts beyond the delay only
    interval: 1m
    input_series:
      - { series: 'weedsync_lag_seconds{target="west"}', values: 900+0x20 }
      - { series: 'weedsync_delay_seconds{target="west"}', values: 0+0x20 }
      - { series: 'weedsync_lag_seconds{target="delayed"}', values: 3610+0x20 }
      - { series: 'weedsync_delay_seconds{target="delayed"}', values: 3600+0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: WeedsyncBehind
        exp_alerts:
          - exp_labels: { severity: warning, target: west }
            exp_annotations: { summary: west is 15m 0s later than it should be }

  - name: a job that has ended raises one alert
    interval: 1m
    input_series:
      - { series: 'weedsync_exit_code{name="photos"}', values: 6+0x20 }
      - { series: 'weedsync_healthy{name="photos"}', values: 0+0x20 }
      - { series: 'weedsync_unresolved_files{name="photos"}', values: 0+0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: WeedsyncJobEnded
        exp_alerts:
          - exp_labels: { severity: critical, name: photos }
            exp_annotations: { summary: 'Job photos ended with exit code 6, while others run on' }
      - { eval_time: 15m, alertname: WeedsyncUnhealthy, exp_alerts: [] }

  - name: a process that was never scraped counts as down
    interval: 1m
    input_series: []
    alert_rule_test:
      - eval_time: 10m
        alertname: WeedsyncDown
        exp_alerts:
          - exp_labels: { severity: critical, job: weedsync }
            exp_annotations: { summary: 'weedsync is not running, or cannot be scraped' }
