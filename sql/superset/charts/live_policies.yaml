slice_name: Live policies
viz_type: table
params:
  viz_type: table
  query_mode: raw
  all_columns: [segment, policy, standing, live_since, holdout, evidence, earned_lift, least_earned_lift,
    most_earned_lift, realized_total, realized_total_lower_bound, worth_per_30_days,
    worth_per_30_days_lower_bound, least_promised_lift, promise_words, note]
  adhoc_filters:
  - {clause: WHERE, expressionType: SIMPLE, subject: is_latest, operator: ==, comparator: 1}
  order_by_cols: ['["segment", true]', '["policy", true]']
  row_limit: 5000
  show_cell_bars: false
  color_pn: false
  allow_render_html: false
  column_config:
    earned_lift: {d3NumberFormat: +.1%}
    least_earned_lift: {d3NumberFormat: +.1%}
    most_earned_lift: {d3NumberFormat: +.1%}
    least_promised_lift: {d3NumberFormat: +.1%}
    realized_total: {d3NumberFormat: '+,.0f'}
    realized_total_lower_bound: {d3NumberFormat: '+,.0f'}
    worth_per_30_days: {d3NumberFormat: '+,.0f'}
    worth_per_30_days_lower_bound: {d3NumberFormat: '+,.0f'}
    live_since: {d3TimeFormat: '%Y-%m-%d'}
dataset_uuid: 4d800c25-6fbd-58ad-8d6e-1938879419c1
uuid: 039d4887-d2fb-5843-8c7c-071972c8e109
version: 1.0.0
