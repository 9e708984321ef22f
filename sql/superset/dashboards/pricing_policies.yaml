dashboard_title: Pricing policies
slug: pricing-policies
published: true
position:
  DASHBOARD_VERSION_KEY: v2
  ROOT_ID:
    id: ROOT_ID
    type: ROOT
    children: [GRID_ID]
  GRID_ID:
    id: GRID_ID
    type: GRID
    children: [ROW-live, ROW-1, ROW-2, ROW-curve, ROW-confirmed, ROW-3, ROW-4, ROW-5]
  ROW-live:
    id: ROW-live
    type: ROW
    children: [CHART-live_policies]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-live_policies:
    id: CHART-live_policies
    type: CHART
    children: []
    meta: {chartId: 14, uuid: 039d4887-d2fb-5843-8c7c-071972c8e109, width: 12, height: 26}
  ROW-1:
    id: ROW-1
    type: ROW
    children: [CHART-latest_night, CHART-confirmed, CHART-safely_better, CHART-best_lift, CHART-open_alerts]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-latest_night:
    id: CHART-latest_night
    type: CHART
    children: []
    meta: {chartId: 1, uuid: 7ab6a46e-33f4-5cbd-a8aa-0cadc78cc01b, width: 3, height: 16}
  CHART-confirmed:
    id: CHART-confirmed
    type: CHART
    children: []
    meta: {chartId: 11, uuid: 06ca81bc-6cb4-4a9c-856b-f4bb28525421, width: 2, height: 16}
  CHART-safely_better:
    id: CHART-safely_better
    type: CHART
    children: []
    meta: {chartId: 2, uuid: a7a4dd9b-0c9c-5e59-b7fc-2b357f0b5a86, width: 2, height: 16}
  CHART-best_lift:
    id: CHART-best_lift
    type: CHART
    children: []
    meta: {chartId: 3, uuid: 4b446521-269b-5daf-bbda-6b633af59c63, width: 3, height: 16}
  CHART-open_alerts:
    id: CHART-open_alerts
    type: CHART
    children: []
    meta: {chartId: 4, uuid: 7b1bf3b7-4ef9-51ad-ba95-2c0aac46a3a8, width: 2, height: 16}
  ROW-2:
    id: ROW-2
    type: ROW
    children: [CHART-leaderboard]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-leaderboard:
    id: CHART-leaderboard
    type: CHART
    children: []
    meta: {chartId: 5, uuid: 709ae73d-f9cc-5941-aad8-165c87d55b33, width: 12, height: 58}
  ROW-curve:
    id: ROW-curve
    type: ROW
    children: [CHART-price_curve]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-price_curve:
    id: CHART-price_curve
    type: CHART
    children: []
    meta: {chartId: 13, uuid: 586d1e2b-dc77-40a8-8cea-ee4457a2c017, width: 12, height: 44}
  ROW-confirmed:
    id: ROW-confirmed
    type: ROW
    children: [CHART-confirmed_bounds]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-confirmed_bounds:
    id: CHART-confirmed_bounds
    type: CHART
    children: []
    meta: {chartId: 12, uuid: f78a0728-fb45-4313-afe6-c46b4195b971, width: 12, height: 44}
  ROW-3:
    id: ROW-3
    type: ROW
    children: [CHART-safe_bounds, CHART-data_quality]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-safe_bounds:
    id: CHART-safe_bounds
    type: CHART
    children: []
    meta: {chartId: 6, uuid: b875ab75-7af0-5cf2-a518-10c0665b9df1, width: 7, height: 50}
  CHART-data_quality:
    id: CHART-data_quality
    type: CHART
    children: []
    meta: {chartId: 7, uuid: ded4ab92-2f52-5086-a8e1-a866e1a1208d, width: 5, height: 50}
  ROW-4:
    id: ROW-4
    type: ROW
    children: [CHART-alerts]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-alerts:
    id: CHART-alerts
    type: CHART
    children: []
    meta: {chartId: 8, uuid: dffb873e-d336-5f00-8123-d3f51cf86b0d, width: 12, height: 48}
  ROW-5:
    id: ROW-5
    type: ROW
    children: [CHART-track_record, CHART-runs]
    meta: {background: BACKGROUND_TRANSPARENT}
  CHART-track_record:
    id: CHART-track_record
    type: CHART
    children: []
    meta: {chartId: 9, uuid: 11814fa4-223c-5ce0-bee4-cea944f4231e, width: 6, height: 44}
  CHART-runs:
    id: CHART-runs
    type: CHART
    children: []
    meta: {chartId: 10, uuid: 3e082984-8a0b-564e-947b-b0bd4db2c89b, width: 6, height: 44}
metadata:
  cross_filters_enabled: false
  filter_bar_orientation: HORIZONTAL
  native_filter_configuration:
  - id: NATIVE_FILTER-segment
    name: Segment
    type: NATIVE_FILTER
    filterType: filter_select
    targets:
    - column: {name: segment}
      datasetUuid: d4c372b0-15ad-5b29-9607-7cc1e8abd613
    controlValues: {multiSelect: true}
    defaultDataMask:
      extraFormData: {}
      filterState: {}
    cascadeParentIds: []
    scope:
      rootPath: [ROOT_ID]
      excluded: [4, 8]
  - id: NATIVE_FILTER-policy
    name: Policy
    type: NATIVE_FILTER
    filterType: filter_select
    targets:
    - column: {name: policy}
      datasetUuid: d4c372b0-15ad-5b29-9607-7cc1e8abd613
    controlValues: {multiSelect: true}
    defaultDataMask:
      extraFormData: {}
      filterState: {}
    cascadeParentIds: []
    scope:
      rootPath: [ROOT_ID]
      excluded: [4, 8, 13]
uuid: 84e0f663-c00e-53de-b64f-829cb2c072c6
version: 1.0.0
