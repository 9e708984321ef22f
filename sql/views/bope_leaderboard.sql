-- The latest published night, one row per segment and policy. Money is per quote.
-- Joining on the night's run is what keeps out half a run, or parts of two.
SELECT
    r.as_of,
    r.run_id,
    r.segment,
    ROW_NUMBER() OVER (
        PARTITION BY r.segment
        ORDER BY
            CASE WHEN r.live_since IS NULL THEN 0 ELSE 1 END,
            CASE r.verdict
                WHEN 'safely_better' THEN 1
                WHEN 'inconclusive' THEN 2
                WHEN 'too_little_data' THEN 3
                WHEN 'safely_worse' THEN 4
                ELSE 5
            END,
            r.status DESC,
            r.verdict_lower_bound DESC,
            r.policy
    ) AS place,
    r.policy,
    r.policy_version,
    p.owner,
    CASE WHEN p.version = r.policy_version THEN p.state END AS policy_state,
    r.status,
    r.error,
    r.verdict,
    r.verdict_basis,
    r.verdict_lower_bound,
    r.verdict_upper_bound,
    r.advice,
    r.n_quotes,
    r.epsilon,
    r.logged_revenue,
    r.estimate,
    r.lower_bound,
    r.lift,
    r.lift_lower_bound,
    r.lift_upper_bound,
    r.logged_profit,
    r.profit,
    r.profit_lower_bound,
    r.profit_lift,
    r.profit_lift_lower_bound,
    r.profit_lift_upper_bound,
    r.logged_conversion,
    r.conversion,
    r.conversion_lower_bound,
    r.noise_margin,
    r.extrapolation_margin,
    r.effective_sample_size,
    r.share_outside_logged,
    r.radius_headroom,
    (
        SELECT COUNT(*)
        FROM bope_warnings AS w
        WHERE w.as_of = r.as_of
            AND w.segment = r.segment
            AND w.policy = r.policy
            AND w.policy_version = r.policy_version
    ) AS n_warnings,
    r.baseline,
    r.baseline_revenue,
    r.baseline_profit,
    r.baseline_conversion,
    r.evidence,
    r.assumed_share,
    r.robustness,
    r.variation_set_aside,
    r.n_clusters,
    r.bound_method,
    r.standard_error,
    r.lift_standard_error,
    r.tied_with_best,
    r.quotes_needed,
    r.trained_through,
    r.confirmed,
    r.confirmed_lower_bound,
    r.confirmed_quotes,
    r.confirmed_since,
    r.stale,
    r.method_version,
    r.live_since,
    r.unconfirmed_by,
    r.worth_per_30_days,
    r.worth_per_30_days_lower_bound,
    r.per,
    r.outcome,
    r.verdict_reason
FROM bope_nights AS n
JOIN bope_results AS r ON r.as_of = n.as_of AND r.run_id = n.run_id
LEFT JOIN bope_policies AS p ON p.name = r.policy
WHERE n.as_of = (SELECT MAX(as_of) FROM bope_nights)
