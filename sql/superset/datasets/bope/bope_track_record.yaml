table_name: bope_track_record
main_dttm_col: as_of
description: What each live policy has earned, night by night, beside what was promised.
columns:
- {column_name: as_of, type: DATE, verbose_name: Night, is_dttm: true}
- {column_name: run_id, type: INTEGER, verbose_name: Run}
- {column_name: segment, type: TEXT, verbose_name: Segment}
- {column_name: policy, type: TEXT, verbose_name: Policy}
- {column_name: policy_version, type: INTEGER, verbose_name: Version}
- {column_name: live_since, type: DATE, verbose_name: Live since, is_dttm: true}
- {column_name: n_quotes, type: INTEGER, verbose_name: Quotes}
- {column_name: realized_revenue, type: FLOAT, verbose_name: Revenue per quote}
- {column_name: realized_standard_error, type: FLOAT, verbose_name: Realized standard error}
- {column_name: promised_as_of, type: DATE, verbose_name: Promised as of, is_dttm: true}
- {column_name: promised_estimate, type: FLOAT, verbose_name: Estimated}
- {column_name: promised_lower_bound, type: FLOAT, verbose_name: Promised revenue}
- {column_name: realized_lift, type: FLOAT, verbose_name: Lift per quote}
- {column_name: realized_lift_lower_bound, type: FLOAT, verbose_name: Least lift per quote}
- {column_name: realized_lift_upper_bound, type: FLOAT, verbose_name: Most lift per quote}
- {column_name: realized_total, type: FLOAT, verbose_name: Total since launch}
- {column_name: realized_total_lower_bound, type: FLOAT, verbose_name: 'Total, at least'}
- {column_name: realized_baseline, type: FLOAT, verbose_name: Old prices per quote}
- {column_name: compared_quotes, type: BIGINT, verbose_name: Quotes compared}
- {column_name: worth_per_30_days, type: FLOAT, verbose_name: Per 30 days}
- {column_name: worth_per_30_days_lower_bound, type: FLOAT, verbose_name: 'Per 30 days, at least'}
- {column_name: basis, type: TEXT, verbose_name: Basis}
- {column_name: holdout, type: TEXT, verbose_name: Holdout}
- {column_name: evidence, type: TEXT, verbose_name: Evidence}
- {column_name: safely_worse, type: BOOLEAN, verbose_name: Safely worse}
- {column_name: pilot, type: BOOLEAN, verbose_name: Pilot}
- {column_name: promised_baseline, type: FLOAT, verbose_name: Promised baseline}
- {column_name: promised_lift, type: FLOAT, verbose_name: Promised lift per quote}
- {column_name: promised_lift_lower_bound, type: FLOAT, verbose_name: Promised least lift per quote}
- {column_name: promise, type: TEXT, verbose_name: Promise code}
- {column_name: note, type: TEXT, verbose_name: Note}
- {column_name: is_latest, type: INTEGER, verbose_name: Latest night}
- column_name: earned_lift
  type: FLOAT
  verbose_name: Lift
  expression: CASE WHEN realized_baseline > 0 THEN realized_lift / realized_baseline END
- column_name: least_earned_lift
  type: FLOAT
  verbose_name: At least
  expression: >-
    CASE WHEN realized_baseline > 0 AND realized_baseline + realized_lift >= 0
    THEN realized_lift_lower_bound / (realized_baseline + realized_lift - realized_lift_lower_bound) END
- column_name: most_earned_lift
  type: FLOAT
  verbose_name: At most
  expression: >-
    CASE WHEN realized_baseline + realized_lift >= 0 AND realized_baseline + realized_lift > realized_lift_upper_bound
    THEN realized_lift_upper_bound / (realized_baseline + realized_lift - realized_lift_upper_bound) END
- column_name: least_promised_lift
  type: FLOAT
  verbose_name: Promised lift
  expression: CASE WHEN promised_baseline > 0 THEN promised_lift_lower_bound / promised_baseline END
- {column_name: promise_words, type: TEXT, verbose_name: Promise, expression: "REPLACE(promise, '_', ' ')"}
- column_name: standing
  type: TEXT
  verbose_name: Standing
  expression: >-
    CASE WHEN safely_worse THEN 'SAFELY WORSE' WHEN realized_lift_lower_bound > 0 THEN 'safely earning'
    ELSE 'not proved yet' END
metrics: []
database_uuid: e034f0c8-e33a-5244-8c78-92e7819fe1bf
uuid: 4d800c25-6fbd-58ad-8d6e-1938879419c1
version: 1.0.0
