table_name: bope_history
main_dttm_col: as_of
description: Every published night, one row per date, segment and policy. Money is per quote.
columns:
- {column_name: as_of, type: DATE, verbose_name: Night, is_dttm: true}
- {column_name: run_id, type: INTEGER, verbose_name: Run}
- {column_name: segment, type: TEXT, verbose_name: Segment}
- {column_name: policy, type: TEXT, verbose_name: Policy}
- {column_name: policy_version, type: INTEGER, verbose_name: Version}
- {column_name: settings_hash, type: TEXT, verbose_name: Settings hash}
- {column_name: status, type: TEXT, verbose_name: Status}
- {column_name: verdict, type: TEXT, verbose_name: Verdict}
- {column_name: verdict_basis, type: TEXT, verbose_name: Verdict basis}
- {column_name: verdict_lower_bound, type: FLOAT, verbose_name: Verdict lower bound}
- {column_name: verdict_upper_bound, type: FLOAT, verbose_name: Verdict upper bound}
- {column_name: n_quotes, type: INTEGER, verbose_name: Quotes}
- {column_name: logged_revenue, type: FLOAT, verbose_name: Logged revenue}
- {column_name: estimate, type: FLOAT, verbose_name: Revenue estimate}
- {column_name: lower_bound, type: FLOAT, verbose_name: Safe bound}
- {column_name: lift, type: FLOAT, verbose_name: Lift}
- {column_name: lift_lower_bound, type: FLOAT, verbose_name: Lift lower bound}
- {column_name: lift_upper_bound, type: FLOAT, verbose_name: Lift upper bound}
- {column_name: logged_profit, type: FLOAT, verbose_name: Logged profit}
- {column_name: profit, type: FLOAT, verbose_name: Profit}
- {column_name: profit_lower_bound, type: FLOAT, verbose_name: Profit lower bound}
- {column_name: profit_lift, type: FLOAT, verbose_name: Profit lift}
- {column_name: logged_conversion, type: FLOAT, verbose_name: Logged conversion}
- {column_name: conversion, type: FLOAT, verbose_name: Conversion}
- {column_name: noise_margin, type: FLOAT, verbose_name: Noise margin}
- {column_name: extrapolation_margin, type: FLOAT, verbose_name: Extrapolation margin}
- {column_name: effective_sample_size, type: FLOAT, verbose_name: Effective sample size}
- {column_name: share_outside_logged, type: FLOAT, verbose_name: Share outside logged}
- {column_name: baseline, type: TEXT, verbose_name: Baseline}
- {column_name: baseline_revenue, type: FLOAT, verbose_name: Baseline revenue}
- {column_name: baseline_profit, type: FLOAT, verbose_name: Baseline profit}
- {column_name: baseline_conversion, type: FLOAT, verbose_name: Baseline conversion}
- {column_name: evidence, type: TEXT, verbose_name: Evidence}
- {column_name: assumed_share, type: FLOAT, verbose_name: Assumed share}
- {column_name: robustness, type: FLOAT, verbose_name: Robustness}
- {column_name: variation_set_aside, type: FLOAT, verbose_name: Variation set aside}
- {column_name: n_clusters, type: INTEGER, verbose_name: Clusters}
- {column_name: bound_method, type: TEXT, verbose_name: Bound method}
- {column_name: standard_error, type: FLOAT, verbose_name: Standard error}
- {column_name: lift_standard_error, type: FLOAT, verbose_name: Lift standard error}
- {column_name: tied_with_best, type: BOOLEAN, verbose_name: Tied with best}
- {column_name: quotes_needed, type: BIGINT, verbose_name: Quotes needed}
- {column_name: trained_through, type: DATE, verbose_name: Trained through}
- {column_name: confirmed, type: BOOLEAN, verbose_name: Confirmed}
- {column_name: confirmed_lower_bound, type: FLOAT, verbose_name: Confirmed lower bound}
- {column_name: confirmed_quotes, type: INTEGER, verbose_name: Confirmed quotes}
- {column_name: confirmed_since, type: DATE, verbose_name: Confirmed since}
- {column_name: stale, type: BOOLEAN, verbose_name: Stale}
- {column_name: method_version, type: INTEGER, verbose_name: Method version}
- {column_name: live_since, type: DATE, verbose_name: Live since, is_dttm: true}
- {column_name: unconfirmed_by, type: TEXT, verbose_name: Unconfirmed by}
- {column_name: worth_per_30_days, type: FLOAT, verbose_name: Per 30 days}
- {column_name: worth_per_30_days_lower_bound, type: FLOAT, verbose_name: 'Per 30 days, at least'}
metrics:
- metric_name: confirmed_bound
  verbose_name: Confirmed bound on the lift
  expression: >-
    MIN(CASE WHEN CASE verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit, logged_profit)
    ELSE COALESCE(baseline_revenue, logged_revenue) END > 0 THEN confirmed_lower_bound / CASE
    verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit, logged_profit) ELSE
    COALESCE(baseline_revenue, logged_revenue) END END)
- {metric_name: safe_bound, verbose_name: Safe bound, expression: MIN(lower_bound)}
database_uuid: e034f0c8-e33a-5244-8c78-92e7819fe1bf
uuid: d4c372b0-15ad-5b29-9607-7cc1e8abd613
version: 1.0.0
