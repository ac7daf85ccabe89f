CREATE TABLE public.friedman_effects (
    evaluation text,
    as_of timestamp with time zone,
    exp text,
    slice text,
    slice_value text,
    metric text,
    treatment_a text,
    treatment_b text,
    better text,
    n_blocks bigint,
    n_better bigint,
    n_worse bigint,
    n_tied bigint,
    p_value double precision,
    p_adjusted double precision,
    mean_a double precision,
    mean_b double precision,
    difference double precision,
    difference_low double precision,
    difference_high double precision,
    relative_difference double precision,
    relative_low double precision,
    relative_high double precision,
    margin double precision,
    verdict text,
    reason text,
    decision text,
    write_id text,
    row_index bigint
);
ALTER TABLE ONLY public.friedman_effects REPLICA IDENTITY FULL;
CREATE TABLE public.friedman_runs (
    evaluation text,
    as_of timestamp with time zone,
    write_id text,
    written_at timestamp with time zone,
    format_version bigint,
    package_version text,
    column_roles text,
    by_types text,
    options text,
    input_files bigint,
    input_rows bigint,
    rows_ignored text,
    window_start text,
    window_end text,
    tests_rows bigint,
    treatments_rows bigint,
    pairs_rows bigint,
    effects_rows bigint,
    run_details text
);
CREATE TABLE public.friedman_tests (
    evaluation text,
    as_of timestamp with time zone,
    region text,
    week date,
    metric text,
    status text,
    test text,
    n_blocks bigint,
    n_blocks_dropped bigint,
    n_treatments bigint,
    statistic double precision,
    df bigint,
    p_value double precision,
    p_method text,
    p_adjusted double precision,
    significant boolean,
    p_chi2 double precision,
    f_statistic double precision,
    p_f double precision,
    kendall_w double precision,
    critical_difference double precision,
    page_statistic double precision,
    p_page double precision,
    p_sequential double precision,
    best_treatment text,
    warnings text,
    write_id text,
    row_index bigint,
    exp text,
    slice text,
    slice_value text
);
CREATE VIEW public.friedman_latest AS
 SELECT t.evaluation,
    t.as_of,
    t.region,
    t.week,
    t.metric,
    t.status,
    t.test,
    t.n_blocks,
    t.n_blocks_dropped,
    t.n_treatments,
    t.statistic,
    t.df,
    t.p_value,
    t.p_method,
    t.p_adjusted,
    t.significant,
    t.p_chi2,
    t.f_statistic,
    t.p_f,
    t.kendall_w,
    t.critical_difference,
    t.page_statistic,
    t.p_page,
    t.p_sequential,
    t.best_treatment,
    t.warnings,
    t.write_id,
    t.row_index,
    t.exp,
    t.slice,
    t.slice_value
   FROM (public.friedman_tests t
     JOIN ( SELECT friedman_runs.evaluation,
            max(friedman_runs.as_of) AS as_of
           FROM public.friedman_runs
          GROUP BY friedman_runs.evaluation) r ON (((t.evaluation = r.evaluation) AND (t.as_of = r.as_of))));
CREATE VIEW public.friedman_latest_effects AS
 SELECT t.evaluation,
    t.as_of,
    t.exp,
    t.slice,
    t.slice_value,
    t.metric,
    t.treatment_a,
    t.treatment_b,
    t.better,
    t.n_blocks,
    t.n_better,
    t.n_worse,
    t.n_tied,
    t.p_value,
    t.p_adjusted,
    t.mean_a,
    t.mean_b,
    t.difference,
    t.difference_low,
    t.difference_high,
    t.relative_difference,
    t.relative_low,
    t.relative_high,
    t.margin,
    t.verdict,
    t.reason,
    t.decision,
    t.write_id,
    t.row_index
   FROM ((public.friedman_effects t
     JOIN ( SELECT friedman_runs.evaluation,
            max(friedman_runs.as_of) AS as_of
           FROM public.friedman_runs
          GROUP BY friedman_runs.evaluation) r ON (((t.evaluation = r.evaluation) AND (t.as_of = r.as_of))))
     JOIN public.friedman_runs w ON ((w.write_id = t.write_id)));
CREATE TABLE public.friedman_pairs (
    evaluation text,
    as_of timestamp with time zone,
    region text,
    week date,
    metric text,
    treatment_a text,
    treatment_b text,
    method text,
    adjustment text,
    statistic double precision,
    mean_rank_difference double precision,
    win_rate double precision,
    win_rate_low double precision,
    win_rate_high double precision,
    p_value double precision,
    p_adjusted double precision,
    significant boolean,
    write_id text,
    row_index bigint,
    exp text,
    slice text,
    slice_value text
);
CREATE TABLE public.friedman_treatments (
    evaluation text,
    as_of timestamp with time zone,
    region text,
    week date,
    metric text,
    treatment text,
    n bigint,
    n_missing bigint,
    rank_sum double precision,
    mean_rank double precision,
    mean double precision,
    median double precision,
    letters text,
    write_id text,
    row_index bigint,
    exp text,
    slice text,
    slice_value text
);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'a', NULL, NULL, 'ms', 'old', 'new', 'lower', 34, 28, 5, 1, 0.004070029150136114, 0.004070029150136114, 100.09117647058824, 97.01176470588236, -3.0794117647058816, -7.607849637668055, 1.4490261082562914, -0.030766066233728063, -0.07510113920339002, 0.014664696883489464, NULL, 'better', 'It wins more blocks than it loses (lower is better).', NULL, '000000001-2d5ec713d3661433', 0);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'a', 'tier', '10', 'ms', 'old', 'new', 'lower', 17, 14, 2, 1, 0.09168277507733259, 0.09168277507733259, 100.82941176470588, 97.89999999999999, -2.9294117647058813, -10.548321785819041, 4.68949825640728, -0.029053147424304288, -0.10283411002578881, 0.04744321001227386, NULL, 'inconclusive', 'No difference shows, which does not rule out harm (lower is better).', NULL, '000000001-2d5ec713d3661433', 1);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'a', 'tier', '9', 'ms', 'old', 'new', 'lower', 17, 14, 3, 0, 0.19054418057559386, 0.19054418057559386, 99.3529411764706, 96.12352941176471, -3.229411764705882, -13.038138664625892, 6.579315135214129, -0.032504440497335696, -0.12904273324847376, 0.0674756064165003, NULL, 'inconclusive', 'No difference shows, which does not rule out harm (lower is better).', NULL, '000000001-2d5ec713d3661433', 2);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', NULL, NULL, 'ms', 'off', 'half', 'lower', 23, 21, 2, 0, 6.604194641113281e-05, 0.00013208389282226562, 101.13478260869564, 91.43478260869566, -9.7, -15.458567301446923, -3.9414326985530765, -0.09591161171058854, -0.15086375241388453, -0.039510386055411996, NULL, 'better', 'It wins more blocks than it loses, and its mean is better (lower is better).', 'continue', '000000001-2d5ec713d3661433', 3);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', NULL, NULL, 'ms', 'off', 'on', 'lower', 23, 19, 4, 0, 0.002599477767944336, 0.002599477767944336, 101.13478260869564, 95.7, -5.4347826086956506, -9.986605594076478, -0.8829596233148234, -0.05373801642233781, -0.09740074564476399, -0.008856645945844156, NULL, 'better', 'It wins more blocks than it loses, and its mean is better (lower is better).', 'continue', '000000001-2d5ec713d3661433', 4);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', NULL, NULL, 'stars', 'off', 'half', 'higher', 23, 9, 11, 3, 0.8238029479980469, 1, 3.260869565217391, 3.0869565217391304, -0.17391304347826086, -1.3516908487578863, 1.0038647618013643, -0.05333333333333334, -0.37857238922982306, 0.3524073589481418, 0.16304347826086957, 'inconclusive', 'A loss beyond the margin is not yet ruled out (higher is better).', 'continue', '000000001-2d5ec713d3661433', 5);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', NULL, NULL, 'stars', 'off', 'on', 'higher', 23, 6, 9, 8, 0.6072387695312499, 1, 3.260869565217391, 2.9130434782608696, -0.34782608695652173, -1.5055931978894321, 0.8099410239763887, -0.10666666666666667, -0.4232802613458769, 0.283252887402223, 0.16304347826086957, 'inconclusive', 'A loss beyond the margin is not yet ruled out (higher is better).', 'continue', '000000001-2d5ec713d3661433', 6);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', 'tier', '10', 'ms', 'off', 'half', 'lower', 12, 11, 1, 0, 0.00634765625, 0.0126953125, 102.59166666666665, 91.79166666666667, -10.799999999999997, -21.890174594757593, 0.2901745947575982, -0.1052717082284136, -0.21035740859089902, 0.002872432863665092, NULL, 'better', 'It wins more blocks than it loses (lower is better).', NULL, '000000001-2d5ec713d3661433', 7);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', 'tier', '10', 'ms', 'off', 'on', 'lower', 12, 9, 3, 0, 0.14599609375, 0.14599609375, 102.59166666666665, 96.675, -5.916666666666665, -14.649808224333459, 2.8164748910001274, -0.057672000649825354, -0.14013751483097034, 0.028008025855109177, NULL, 'inconclusive', 'No difference shows, which does not rule out harm (lower is better).', NULL, '000000001-2d5ec713d3661433', 8);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', 'tier', '10', 'stars', 'off', 'half', 'higher', 12, 5, 4, 3, 1, 1, 3.3333333333333335, 3.6666666666666665, 0.3333333333333333, -1.7434314229112637, 2.4100980895779305, 0.09999999999999999, -0.4674472308390837, 0.8759323159322077, 0.16666666666666669, 'inconclusive', 'A loss beyond the margin is not yet ruled out (higher is better).', NULL, '000000001-2d5ec713d3661433', 9);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', 'tier', '10', 'stars', 'off', 'on', 'higher', 12, 3, 4, 5, 1, 1, 3.3333333333333335, 2.8333333333333335, -0.5, -2.0636937226544063, 1.0636937226544063, -0.15, -0.6011982119950978, 0.3558014485671066, 0.16666666666666669, 'inconclusive', 'A loss beyond the margin is not yet ruled out (higher is better).', NULL, '000000001-2d5ec713d3661433', 10);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', 'tier', '9', 'ms', 'off', 'half', 'lower', 11, 10, 1, 0, 0.01171875, 0.0234375, 99.54545454545455, 91.04545454545455, -8.499999999999998, -19.656702900247076, 2.6567029002470814, -0.08538812785388127, -0.19417110728302764, 0.02718633387289425, NULL, 'better', 'It wins more blocks than it loses (lower is better).', NULL, '000000001-2d5ec713d3661433', 11);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', 'tier', '9', 'ms', 'off', 'on', 'lower', 11, 10, 1, 0, 0.01171875, 0.0234375, 99.54545454545455, 94.63636363636364, -4.909090909090907, -13.003174374442967, 3.184992556261153, -0.04931506849315067, -0.12864334404173447, 0.03254258719745672, NULL, 'better', 'It wins more blocks than it loses (lower is better).', NULL, '000000001-2d5ec713d3661433', 12);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', 'tier', '9', 'stars', 'off', 'half', 'higher', 11, 4, 7, 0, 0.548828125, 1, 3.1818181818181817, 2.4545454545454546, -0.7272727272727273, -2.6262071863405945, 1.17166173179514, -0.2285714285714286, -0.7352680345414915, 0.4847325206646064, 0.1590909090909091, 'inconclusive', 'A loss beyond the margin is not yet ruled out (higher is better).', NULL, '000000001-2d5ec713d3661433', 13);
INSERT INTO public.friedman_effects VALUES ('experiments', '2026-01-05 00:00:00+00', 'b', 'tier', '9', 'stars', 'off', 'on', 'higher', 11, 3, 5, 3, 0.7265625, 1, 3.1818181818181817, 3, -0.18181818181818182, -2.637615510882955, 2.2739791472465916, -0.05714285714285715, -0.7033793807238394, 0.9876997529411624, 0.1590909090909091, 'inconclusive', 'A loss beyond the margin is not yet ruled out (higher is better).', NULL, '000000001-2d5ec713d3661433', 14);
INSERT INTO public.friedman_pairs VALUES ('checkout', '2026-01-31 00:00:00+00', 'Zürich', '2026-01-05', 'latency', 'low', 'mid', 'sign', 'holm', 8, 1, 1, 0.6755924351161197, 1, 0.0078125, 0.0234375, true, '000000001-46ecc5cc6745b1e3', 0, NULL, NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('checkout', '2026-01-31 00:00:00+00', 'Zürich', '2026-01-05', 'latency', 'low', 'high', 'sign', 'holm', 8, 2, 1, 0.6755924351161197, 1, 0.0078125, 0.0234375, true, '000000001-46ecc5cc6745b1e3', 1, NULL, NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('checkout', '2026-01-31 00:00:00+00', 'Zürich', '2026-01-05', 'latency', 'mid', 'high', 'sign', 'holm', 8, 1, 1, 0.6755924351161197, 1, 0.0078125, 0.0234375, true, '000000001-46ecc5cc6745b1e3', 2, NULL, NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('checkout', '2026-01-31 00:00:00+00', 'Oslo', '2026-01-05', 'latency', 'low', 'mid', 'conover', 'holm', 0.23570226039551587, 0.125, 0.625, 0.30574239460262725, 0.8631557141764027, 0.8170768149790589, 1, false, '000000001-46ecc5cc6745b1e3', 3, NULL, NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('checkout', '2026-01-31 00:00:00+00', 'Oslo', '2026-01-05', 'latency', 'low', 'high', 'conover', 'holm', 0.47140452079103173, 0.25, 0.5, 0.2152160622138775, 0.7847839377861224, 0.6446138574722671, 1, false, '000000001-46ecc5cc6745b1e3', 4, NULL, NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('checkout', '2026-01-31 00:00:00+00', 'Oslo', '2026-01-05', 'latency', 'mid', 'high', 'conover', 'holm', 0.23570226039551587, 0.125, 0.625, 0.30574239460262725, 0.8631557141764027, 0.8170768149790589, 1, false, '000000001-46ecc5cc6745b1e3', 5, NULL, NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'old', 'new', 'sequential', 'holm', -23, -0.6764705882352939, 0.16176470588235295, 0.07583075682907903, 0.31475664585682805, 0.004070029150136114, 0.004070029150136114, true, '000000001-2d5ec713d3661433', 0, 'a', NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'old', 'new', 'sequential', 'holm', -12, -0.7058823529411766, 0.14705882352941177, 0.050768126553080384, 0.36772789947238527, 0.09168277507733259, 0.09168277507733259, false, '000000001-2d5ec713d3661433', 1, 'a', 'tier', '10');
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'old', 'new', 'sequential', 'holm', -11, -0.6470588235294117, 0.17647058823529413, 0.061911266376209945, 0.41029458568834126, 0.19054418057559386, 0.19054418057559386, false, '000000001-2d5ec713d3661433', 2, 'a', 'tier', '9');
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'off', 'half', 'conover', 'holm', -6.840538630108012, -1.4347826086956523, 0.08695652173913043, 0.02418000448422034, 0.26795981075743663, 1.9588915088650045e-08, 3.917783017730009e-08, true, '000000001-2d5ec713d3661433', 3, 'b', NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'off', 'on', 'conover', 'holm', -3.731202889149825, -0.7826086956521741, 0.17391304347826086, 0.06978653563062565, 0.3713764764022614, 0.0005428713635733637, 0.0005428713635733637, true, '000000001-2d5ec713d3661433', 4, 'b', NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'off', 'half', 'conover', 'holm', -0.16202772384242176, -0.04347826086956541, 0.45652173913043476, 0.2847324785072983, 0.6399671740940333, 0.8720258061581719, 0.8720258061581719, false, '000000001-2d5ec713d3661433', 5, 'b', NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'off', 'on', 'conover', 'holm', -1.0531802049757413, -0.28260869565217406, 0.43478260869565216, 0.28530682241906635, 0.598875983633949, 0.2980078533605347, 0.5960157067210694, false, '000000001-2d5ec713d3661433', 6, 'b', NULL, NULL);
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'off', 'half', 'conover', 'holm', -4.1952353926806065, -1.3333333333333333, 0.08333333333333333, 0.014865094404917114, 0.353879911141117, 0.0003745335730750627, 0.0007490671461501254, true, '000000001-2d5ec713d3661433', 7, 'b', 'tier', '10');
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'off', 'on', 'conover', 'holm', -2.0976176963403033, -0.6666666666666665, 0.25, 0.08894166839405476, 0.5323053349335657, 0.04764809239709904, 0.04764809239709904, false, '000000001-2d5ec713d3661433', 8, 'b', 'tier', '10');
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'off', 'half', 'conover', 'holm', 0.8388416730709186, 0.2916666666666665, 0.5416666666666666, 0.3117990367958115, 0.7537026155242728, 0.4105805382651386, 0.8211610765302771, false, '000000001-2d5ec713d3661433', 9, 'b', 'tier', '10');
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'off', 'on', 'conover', 'holm', -0.8388416730709186, -0.29166666666666674, 0.4583333333333333, 0.26322453240684757, 0.6689515020351742, 0.4105805382651386, 0.8211610765302771, false, '000000001-2d5ec713d3661433', 10, 'b', 'tier', '10');
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'off', 'half', 'conover', 'holm', -5.486726407127174, -1.5454545454545456, 0.09090909090909091, 0.016232172885884858, 0.3773584364515957, 2.2691600807005096e-05, 4.538320161401019e-05, true, '000000001-2d5ec713d3661433', 11, 'b', 'tier', '9');
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'off', 'on', 'conover', 'holm', -3.2274861218395143, -0.9090909090909092, 0.09090909090909091, 0.016232172885884858, 0.3773584364515957, 0.004222609683928163, 0.004222609683928163, true, '000000001-2d5ec713d3661433', 12, 'b', 'tier', '9');
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'off', 'half', 'conover', 'holm', -0.996316746232607, -0.40909090909090895, 0.36363636363636365, 0.1516647109536757, 0.6461988254921511, 0.3309986118716651, 0.6619972237433303, false, '000000001-2d5ec713d3661433', 13, 'b', 'tier', '9');
INSERT INTO public.friedman_pairs VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'off', 'on', 'conover', 'holm', -0.6642111641550713, -0.2727272727272725, 0.4090909090909091, 0.205904550347358, 0.6531829563299916, 0.5141406255616047, 0.6619972237433303, false, '000000001-2d5ec713d3661433', 14, 'b', 'tier', '9');
INSERT INTO public.friedman_runs VALUES ('checkout', '2026-01-31 00:00:00+00', '000000001-46ecc5cc6745b1e3', '2026-12-20 01:49:57.075845+00', 1, '0.1.0', '{"value": ["latency"], "treatment": "variant", "block": ["user"], "by": ["region", "week"], "wide": []}', '{"region": {"type": "enum", "categories": ["Zürich", "Oslo"]}, "week": {"type": "date"}}', '{"treatments": ["low", "mid", "high"], "control": null, "better": "lower", "test": "friedman", "incomplete": "drop", "aggregate": null, "tie_correction": true, "tie_tolerance": 0.0, "method": "auto", "resamples": 9999, "seed": 0, "alpha": 0.05, "trend": null, "posthoc": "conover", "alternative": "two-sided", "adjust": "holm", "adjust_groups": null, "family": [], "medians": true, "planned_blocks": null}', 0, 48, '{}', NULL, NULL, 2, 6, 6, NULL, NULL);
INSERT INTO public.friedman_runs VALUES ('experiments', '2026-01-05 00:00:00+00', '000000001-2d5ec713d3661433', '2026-12-20 06:28:07.697332+00', 1, '0.2.0', '{"value": ["ms", "stars"], "treatment": "arm", "block": ["day", "user"], "by": ["exp", "slice", "slice_value"], "wide": []}', '{"exp": {"type": "string"}, "slice": {"type": "string"}, "slice_value": {"type": "string"}}', '{"treatments": null, "control": null, "better": {"ms": "lower", "stars": "higher"}, "test": "friedman", "incomplete": "drop", "aggregate": null, "tie_correction": true, "tie_tolerance": 0.0, "method": "auto", "resamples": 9999, "seed": 0, "alpha": 0.05, "trend": null, "posthoc": "conover", "alternative": "two-sided", "adjust": "holm", "adjust_groups": null, "family": [], "medians": false, "planned_blocks": null}', 0, 466, '{"no_settings": 231, "outside_window": 94}', NULL, NULL, 9, 24, 15, 15, '{"options": {"treatments": null, "control": null, "better": {"ms": "lower", "stars": "higher"}, "test": "friedman", "incomplete": "drop", "aggregate": null, "tie_correction": true, "tie_tolerance": 0.0, "method": "auto", "resamples": 9999, "seed": 0, "alpha": 0.05, "trend": null, "posthoc": "auto", "alternative": "two-sided", "adjust": "holm", "adjust_groups": null, "family": [], "medians": false, "planned_blocks": null, "effects": null, "margin": null, "primary": []}, "newest_data": "2026-01-04T00:00:00+00:00", "slices": ["tier"], "origin": null, "entries": [{"key": {"exp": "b"}, "options": {"treatments": null, "control": "off", "better": {"ms": "lower", "stars": "higher"}, "test": "friedman", "incomplete": "drop", "aggregate": null, "tie_correction": true, "tie_tolerance": 0.0, "method": "auto", "resamples": 9999, "seed": 0, "alpha": 0.05, "trend": null, "posthoc": "auto", "alternative": "two-sided", "adjust": "holm", "adjust_groups": null, "family": [], "medians": false, "planned_blocks": null, "effects": null, "margin": {"stars": "5%"}, "primary": ["ms"]}, "metrics": ["ms", "stars"], "window_start": "2026-01-03", "window_end": null, "newest_data": "2026-01-04T00:00:00+00:00"}, {"key": {"exp": "a"}, "options": {"treatments": null, "control": "old", "better": {"ms": "lower", "stars": "higher"}, "test": "friedman", "incomplete": "drop", "aggregate": null, "tie_correction": true, "tie_tolerance": 0.0, "method": "auto", "resamples": 9999, "seed": 0, "alpha": 0.05, "trend": null, "posthoc": "auto", "alternative": "two-sided", "adjust": "holm", "adjust_groups": null, "family": [], "medians": false, "planned_blocks": 200, "effects": null, "margin": null, "primary": []}, "metrics": ["ms"], "window_start": null, "window_end": "2026-01-04", "newest_data": "2026-01-03T00:00:00+00:00"}], "replaced": []}');
INSERT INTO public.friedman_tests VALUES ('checkout', '2026-01-31 00:00:00+00', 'Zürich', '2026-01-05', 'latency', 'ok', 'friedman', 8, 0, 3, 16, 2, 3.5722450845907635e-06, 'exact', NULL, true, 0.0003354626279025119, 'Infinity', 3.5722450845907635e-06, 1, NULL, NULL, NULL, NULL, 'low', NULL, '000000001-46ecc5cc6745b1e3', 0, NULL, NULL, NULL);
INSERT INTO public.friedman_tests VALUES ('checkout', '2026-01-31 00:00:00+00', 'Oslo', '2026-01-05', 'latency', 'ok', 'friedman', 8, 0, 3, 0.25, 2, 0.9673675411522634, 'exact', NULL, false, 0.8824969025845955, 0.1111111111111111, 0.8956205054271322, 0.015625, 9.099559267351887, NULL, NULL, NULL, NULL, NULL, '000000001-46ecc5cc6745b1e3', 1, NULL, NULL, NULL);
INSERT INTO public.friedman_tests VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'ok', 'friedman', 34, 2, 2, 16.03030303030303, 1, 0.015246754306849446, 'sequential', NULL, true, 6.233673525160706e-05, 29.43844856661045, 5.25038643944813e-06, 0.4714795008912656, 8.624448563600572, NULL, NULL, 0.015246754306849446, 'new', NULL, '000000001-2d5ec713d3661433', 0, 'a', NULL, NULL);
INSERT INTO public.friedman_tests VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'ok', 'friedman', 17, 1, 2, 9, 1, 0.21617060039356165, 'sequential', NULL, false, 0.0026997960632601883, 18, 0.000620655397006951, 0.5294117647058824, 5.995997650210585, NULL, NULL, 0.21617060039356165, NULL, NULL, '000000001-2d5ec713d3661433', 1, 'a', 'tier', '10');
INSERT INTO public.friedman_tests VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'ok', 'friedman', 17, 1, 2, 7.117647058823529, 1, 0.3017299487675187, 'sequential', NULL, false, 0.007632881787792295, 11.523809523809522, 0.0037015338197611504, 0.4186851211072664, 6.869278274716839, NULL, NULL, 0.3017299487675187, NULL, NULL, '000000001-2d5ec713d3661433', 2, 'a', 'tier', '9');
INSERT INTO public.friedman_tests VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'ok', 'friedman', 23, 1, 3, 23.73913043478261, 2, 7.000246344958191e-06, 'asymptotic', NULL, true, 7.000246344958191e-06, 23.4609375, 1.1621293031618646e-07, 0.5160680529300568, 9.722498995023445, NULL, NULL, NULL, 'half', NULL, '000000001-2d5ec713d3661433', 3, 'b', NULL, NULL);
INSERT INTO public.friedman_tests VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'ok', 'friedman', 23, 1, 3, 1.3066666666666666, 2, 0.5203085212063069, 'asymptotic', NULL, false, 0.5203085212063069, 0.6431980906921242, 0.5304789160214719, 0.028405797101449276, 12.438411937476742, NULL, NULL, NULL, NULL, NULL, '000000001-2d5ec713d3661433', 4, 'b', NULL, NULL);
INSERT INTO public.friedman_tests VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'ok', 'friedman', 12, 0, 3, 10.666666666666666, 2, 0.0028116793759208453, 'exact', NULL, true, 0.004827949993831441, 8.799999999999999, 0.0015559743873656893, 0.4444444444444444, 7.909441540361889, NULL, NULL, NULL, 'half', 'unconfirmed_pair: a pair whose own record does not bear out the post-hoc test is not called significant: on is above off in 3 blocks, below in 9 and tied in 0.', '000000001-2d5ec713d3661433', 5, 'b', 'tier', '10');
INSERT INTO public.friedman_tests VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'ok', 'friedman', 12, 0, 3, 2.722222222222222, 2, 0.28022754407356604, 'exact', NULL, false, 0.2563757566864124, 1.4073107049608353, 0.2659899934018427, 0.11342592592592592, 8.653070025826466, NULL, NULL, NULL, NULL, NULL, '000000001-2d5ec713d3661433', 6, 'b', 'tier', '10');
INSERT INTO public.friedman_tests VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'ok', 'friedman', 11, 1, 3, 13.272727272727273, 2, 0.0006463779022506732, 'exact', NULL, true, 0.0013117887221641255, 15.208333333333337, 9.650696781506981e-05, 0.6033057851239669, 6.463121353646487, NULL, NULL, NULL, 'half', NULL, '000000001-2d5ec713d3661433', 7, 'b', 'tier', '9');
INSERT INTO public.friedman_tests VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'ok', 'friedman', 11, 1, 3, 1.0769230769230769, 2, 0.6080664998560518, 'exact', NULL, false, 0.5836454781435741, 0.5147058823529412, 0.6053808921557724, 0.04895104895104895, 9.421537425915028, NULL, NULL, NULL, NULL, NULL, '000000001-2d5ec713d3661433', 8, 'b', 'tier', '9');
INSERT INTO public.friedman_treatments VALUES ('checkout', '2026-01-31 00:00:00+00', 'Zürich', '2026-01-05', 'latency', 'low', 8, 0, 8, 1, 0, 0, 'a', '000000001-46ecc5cc6745b1e3', 0, NULL, NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('checkout', '2026-01-31 00:00:00+00', 'Zürich', '2026-01-05', 'latency', 'mid', 8, 0, 16, 2, 1, 1, 'b', '000000001-46ecc5cc6745b1e3', 1, NULL, NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('checkout', '2026-01-31 00:00:00+00', 'Zürich', '2026-01-05', 'latency', 'high', 8, 0, 24, 3, 2, 2, 'c', '000000001-46ecc5cc6745b1e3', 2, NULL, NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('checkout', '2026-01-31 00:00:00+00', 'Oslo', '2026-01-05', 'latency', 'low', 8, 0, 15, 1.875, 2, 2, 'a', '000000001-46ecc5cc6745b1e3', 3, NULL, NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('checkout', '2026-01-31 00:00:00+00', 'Oslo', '2026-01-05', 'latency', 'mid', 8, 0, 16, 2, 2, 2, 'a', '000000001-46ecc5cc6745b1e3', 4, NULL, NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('checkout', '2026-01-31 00:00:00+00', 'Oslo', '2026-01-05', 'latency', 'high', 8, 0, 17, 2.125, 2, 2, 'a', '000000001-46ecc5cc6745b1e3', 5, NULL, NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'new', 34, 0, 39.5, 1.161764705882353, 97.01176470588236, NULL, NULL, '000000001-2d5ec713d3661433', 0, 'a', NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'old', 34, 2, 62.5, 1.838235294117647, 100.09117647058824, NULL, NULL, '000000001-2d5ec713d3661433', 1, 'a', NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'new', 17, 0, 19.5, 1.1470588235294117, 97.89999999999999, NULL, NULL, '000000001-2d5ec713d3661433', 2, 'a', 'tier', '10');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'old', 17, 1, 31.5, 1.8529411764705883, 100.82941176470588, NULL, NULL, '000000001-2d5ec713d3661433', 3, 'a', 'tier', '10');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'new', 17, 0, 20, 1.1764705882352942, 96.12352941176471, NULL, NULL, '000000001-2d5ec713d3661433', 4, 'a', 'tier', '9');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'old', 17, 1, 31, 1.8235294117647058, 99.3529411764706, NULL, NULL, '000000001-2d5ec713d3661433', 5, 'a', 'tier', '9');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'half', 23, 0, 30, 1.3043478260869565, 91.43478260869566, NULL, NULL, '000000001-2d5ec713d3661433', 6, 'b', NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'off', 23, 0, 63, 2.739130434782609, 101.13478260869564, NULL, NULL, '000000001-2d5ec713d3661433', 7, 'b', NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'on', 23, 1, 45, 1.9565217391304348, 95.7, NULL, NULL, '000000001-2d5ec713d3661433', 8, 'b', NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'half', 23, 0, 47.5, 2.0652173913043477, 3.0869565217391304, NULL, NULL, '000000001-2d5ec713d3661433', 9, 'b', NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'off', 23, 0, 48.5, 2.108695652173913, 3.260869565217391, NULL, NULL, '000000001-2d5ec713d3661433', 10, 'b', NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'on', 23, 1, 42, 1.826086956521739, 2.9130434782608696, NULL, NULL, '000000001-2d5ec713d3661433', 11, 'b', NULL, NULL);
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'half', 12, 0, 16, 1.3333333333333333, 91.79166666666667, NULL, NULL, '000000001-2d5ec713d3661433', 12, 'b', 'tier', '10');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'off', 12, 0, 32, 2.6666666666666665, 102.59166666666665, NULL, NULL, '000000001-2d5ec713d3661433', 13, 'b', 'tier', '10');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'on', 12, 0, 24, 2, 96.675, NULL, NULL, '000000001-2d5ec713d3661433', 14, 'b', 'tier', '10');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'half', 12, 0, 27.5, 2.2916666666666665, 3.6666666666666665, NULL, NULL, '000000001-2d5ec713d3661433', 15, 'b', 'tier', '10');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'off', 12, 0, 24, 2, 3.3333333333333335, NULL, NULL, '000000001-2d5ec713d3661433', 16, 'b', 'tier', '10');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'on', 12, 0, 20.5, 1.7083333333333333, 2.8333333333333335, NULL, NULL, '000000001-2d5ec713d3661433', 17, 'b', 'tier', '10');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'half', 11, 0, 14, 1.2727272727272727, 91.04545454545455, NULL, NULL, '000000001-2d5ec713d3661433', 18, 'b', 'tier', '9');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'off', 11, 0, 31, 2.8181818181818183, 99.54545454545455, NULL, NULL, '000000001-2d5ec713d3661433', 19, 'b', 'tier', '9');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'ms', 'on', 11, 1, 21, 1.9090909090909092, 94.63636363636364, NULL, NULL, '000000001-2d5ec713d3661433', 20, 'b', 'tier', '9');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'half', 11, 0, 20, 1.8181818181818181, 2.4545454545454546, NULL, NULL, '000000001-2d5ec713d3661433', 21, 'b', 'tier', '9');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'off', 11, 0, 24.5, 2.227272727272727, 3.1818181818181817, NULL, NULL, '000000001-2d5ec713d3661433', 22, 'b', 'tier', '9');
INSERT INTO public.friedman_treatments VALUES ('experiments', '2026-01-05 00:00:00+00', NULL, NULL, 'stars', 'on', 11, 1, 21.5, 1.9545454545454546, 3, NULL, NULL, '000000001-2d5ec713d3661433', 23, 'b', 'tier', '9');
CREATE INDEX friedman_effects_evaluation_as_of_idx ON public.friedman_effects USING btree (evaluation, as_of);
CREATE INDEX friedman_pairs_evaluation_as_of_idx ON public.friedman_pairs USING btree (evaluation, as_of);
CREATE INDEX friedman_runs_evaluation_as_of_idx ON public.friedman_runs USING btree (evaluation, as_of);
CREATE INDEX friedman_tests_evaluation_as_of_idx ON public.friedman_tests USING btree (evaluation, as_of);
CREATE INDEX friedman_treatments_evaluation_as_of_idx ON public.friedman_treatments USING btree (evaluation, as_of);
