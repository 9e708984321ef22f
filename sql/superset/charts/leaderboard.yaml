slice_name: Leaderboard
viz_type: table
params:
  viz_type: table
  query_mode: raw
  all_columns: [segment, policy, next_step, verdict_words, evidence, relative_lift, least_lift,
    worth_per_30_days, worth_per_30_days_lower_bound, confirmed_lift, lower_bound, quotes_are,
    n_warnings, explanation]
  order_by_cols: ['["segment", true]', '["place", true]']
  row_limit: 5000
  show_cell_bars: false
  color_pn: false
  allow_render_html: false
  table_timestamp_format: '%Y-%m-%d %H:%M'
  column_config:
    relative_lift: {d3NumberFormat: +.1%}
    least_lift: {d3NumberFormat: +.1%}
    confirmed_lift: {d3NumberFormat: +.1%}
    worth_per_30_days: {d3NumberFormat: '+,.0f'}
    worth_per_30_days_lower_bound: {d3NumberFormat: '+,.0f'}
    explanation: {columnWidth: 330}
    lower_bound: {d3NumberFormat: ',.2f'}
dataset_uuid: 9c47b627-6a1f-52bc-ad4b-a7cba50b46a1
uuid: 709ae73d-f9cc-5941-aad8-165c87d55b33
version: 1.0.0
