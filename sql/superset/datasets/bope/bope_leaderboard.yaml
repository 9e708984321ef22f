table_name: bope_leaderboard
main_dttm_col: as_of
description: The latest published night, one row per segment and policy. Money is per quote.
columns:
- {column_name: as_of, type: DATE, verbose_name: Night, is_dttm: true}
- {column_name: run_id, type: INTEGER, verbose_name: Run}
- {column_name: segment, type: TEXT, verbose_name: Segment}
- {column_name: place, type: INTEGER, verbose_name: Place}
- {column_name: policy, type: TEXT, verbose_name: Policy}
- {column_name: policy_version, type: INTEGER, verbose_name: Version}
- {column_name: owner, type: TEXT, verbose_name: Owner}
- {column_name: policy_state, type: TEXT, verbose_name: State}
- {column_name: status, type: TEXT, verbose_name: Status}
- {column_name: error, type: TEXT, verbose_name: Error}
- {column_name: verdict, type: TEXT}
- {column_name: verdict_basis, type: TEXT, verbose_name: Verdict basis}
- {column_name: verdict_lower_bound, type: FLOAT, verbose_name: Verdict lower bound}
- {column_name: verdict_upper_bound, type: FLOAT, verbose_name: Verdict upper bound}
- {column_name: advice, type: TEXT, verbose_name: Advice}
- {column_name: n_quotes, type: INTEGER, verbose_name: Quotes}
- {column_name: epsilon, type: FLOAT, verbose_name: Epsilon}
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
- {column_name: profit_lift_lower_bound, type: FLOAT, verbose_name: Profit lift lower bound}
- {column_name: profit_lift_upper_bound, type: FLOAT, verbose_name: Profit lift upper bound}
- {column_name: logged_conversion, type: FLOAT, verbose_name: Logged conversion}
- {column_name: conversion, type: FLOAT, verbose_name: Conversion}
- {column_name: conversion_lower_bound, type: FLOAT, verbose_name: Conversion lower bound}
- {column_name: noise_margin, type: FLOAT, verbose_name: Noise margin}
- {column_name: extrapolation_margin, type: FLOAT, verbose_name: Extrapolation margin}
- {column_name: effective_sample_size, type: FLOAT, verbose_name: Effective sample size}
- {column_name: share_outside_logged, type: FLOAT, verbose_name: Share outside logged}
- {column_name: radius_headroom, type: FLOAT, verbose_name: Radius headroom}
- {column_name: n_warnings, type: INTEGER, verbose_name: Warnings}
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
- {column_name: per, type: TEXT, verbose_name: Money is per}
- {column_name: outcome, type: TEXT, verbose_name: Conversion counts}
- {column_name: verdict_reason, type: TEXT, verbose_name: Reason for the verdict}
- column_name: relative_lift
  type: FLOAT
  verbose_name: Lift
  expression: >-
    CASE WHEN CASE verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit, logged_profit) ELSE
    COALESCE(baseline_revenue, logged_revenue) END > 0 THEN CASE verdict_basis WHEN 'profit' THEN
    profit_lift ELSE lift END / CASE verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit,
    logged_profit) ELSE COALESCE(baseline_revenue, logged_revenue) END END
- column_name: least_lift
  type: FLOAT
  verbose_name: At least
  expression: >-
    CASE WHEN CASE verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit, logged_profit) ELSE
    COALESCE(baseline_revenue, logged_revenue) END > 0 THEN verdict_lower_bound / CASE
    verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit, logged_profit) ELSE
    COALESCE(baseline_revenue, logged_revenue) END END
- column_name: most_lift
  type: FLOAT
  verbose_name: At most
  expression: >-
    CASE WHEN CASE verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit, logged_profit) ELSE
    COALESCE(baseline_revenue, logged_revenue) END > 0 THEN verdict_upper_bound / CASE
    verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit, logged_profit) ELSE
    COALESCE(baseline_revenue, logged_revenue) END END
- column_name: confirmed_lift
  type: FLOAT
  verbose_name: Confirmed lift
  expression: >-
    CASE WHEN confirmed AND CASE verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit,
    logged_profit) ELSE COALESCE(baseline_revenue, logged_revenue) END > 0 THEN
    confirmed_lower_bound / CASE verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit,
    logged_profit) ELSE COALESCE(baseline_revenue, logged_revenue) END END
- column_name: against
  type: TEXT
  verbose_name: Against
  expression: >-
    COALESCE(baseline, 'logged prices')
- column_name: quotes_are
  type: TEXT
  verbose_name: Quotes are
  expression: >-
    CASE WHEN stale THEN 'STALE' ELSE 'current' END
- column_name: like_best
  type: TEXT
  verbose_name: Beside the best
  expression: >-
    CASE WHEN tied_with_best THEN 'best or tied' WHEN NOT tied_with_best THEN 'behind' END
- {column_name: verdict_words, type: TEXT, verbose_name: Verdict, expression: 'REPLACE(COALESCE(verdict,
    status), ''_'', '' '')'}
- {column_name: explanation, type: TEXT, verbose_name: Why, expression: 'COALESCE(error, advice)'}
- column_name: next_step
  type: TEXT
  verbose_name: What to do
  expression: >-
    CASE WHEN live_since IS NOT NULL THEN 'live, see above' WHEN confirmed THEN 'launch with a holdout'
    WHEN verdict = 'safely_better' THEN 'wait for confirmation' WHEN verdict = 'safely_worse' THEN 'drop'
    WHEN status = 'failed' THEN 'mend' ELSE 'wait or test' END
metrics:
- {metric_name: n_better, verbose_name: Safely better, expression: SUM(CASE WHEN verdict = 'safely_better'
    AND live_since IS NULL THEN 1 ELSE 0 END)}
- {metric_name: night, verbose_name: Latest night, expression: MAX(as_of)}
- {metric_name: n_confirmed, verbose_name: Confirmed, expression: SUM(CASE WHEN confirmed THEN 1 ELSE 0 END)}
- metric_name: best_least_lift
  verbose_name: Best assured lift
  expression: >-
    MAX(CASE WHEN verdict = 'safely_better' AND live_since IS NULL AND CASE verdict_basis WHEN 'profit' THEN
    COALESCE(baseline_profit, logged_profit) ELSE COALESCE(baseline_revenue, logged_revenue) END >
    0 THEN verdict_lower_bound / CASE verdict_basis WHEN 'profit' THEN COALESCE(baseline_profit,
    logged_profit) ELSE COALESCE(baseline_revenue, logged_revenue) END END)
database_uuid: e034f0c8-e33a-5244-8c78-92e7819fe1bf
uuid: 9c47b627-6a1f-52bc-ad4b-a7cba50b46a1
version: 1.0.0
