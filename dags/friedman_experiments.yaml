# The experiments that friedman_daily evaluates, one entry each. The data is synthetic.
# `primary` is the metric that must improve. The other metric is a guardrail, which may lose up to `margin`.
# What an entry leaves out, such as `control`, comes from the task.
- experiment: search_cache
  primary: latency_ms
  margin: {satisfaction: 0.25}
  planned_blocks: 800
- experiment: image_format
  primary: latency_ms
  margin: {satisfaction: 0.1}
  planned_blocks: 800
- experiment: video_preview
  primary: latency_ms
  margin: {satisfaction: 0.25}
  planned_blocks: 800
- experiment: checkout_steps
  primary: satisfaction
  margin: {latency_ms: 5%}
  planned_blocks: 800
- experiment: button_colour
  primary: satisfaction
  margin: {latency_ms: 5%}
  planned_blocks: 2000
- experiment: font_size
  treatments: [control, variant_a]
  start: "2026-01-03"
  primary: satisfaction
  margin: {latency_ms: 5%}
  planned_blocks: 2000
