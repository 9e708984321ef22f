slice_name: Track record
viz_type: table
params:
  viz_type: table
  query_mode: raw
  all_columns: [as_of, segment, policy, earned_lift, least_earned_lift, realized_total, promise_words]
  order_by_cols: ['["as_of", false]']
  row_limit: 5000
  show_cell_bars: false
  color_pn: false
  allow_render_html: false
  table_timestamp_format: '%Y-%m-%d %H:%M'
  column_config:
    earned_lift: {d3NumberFormat: +.1%}
    least_earned_lift: {d3NumberFormat: +.1%}
    realized_total: {d3NumberFormat: '+,.0f'}
    as_of: {d3TimeFormat: '%Y-%m-%d'}
dataset_uuid: 4d800c25-6fbd-58ad-8d6e-1938879419c1
uuid: 11814fa4-223c-5ce0-bee4-cea944f4231e
version: 1.0.0
