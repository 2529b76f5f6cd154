"""The keys of Antelope's orbassoc.pf that are accepted but not obeyed, each with what that means for the result."""

EVERY_SECOND = "new picks are searched at once, so events come sooner and may be revised more often"

SEARCH = {
    **dict.fromkeys(("process_ncycle", "process_timeout", "trigger_number_stations"), EVERY_SECOND),
    "trigger_time_window": EVERY_SECOND,
    "schema": "rows are always CSS3.0",
    "use_associated_stations_for_best_grid": (
        "priority decides only among grids that explain about as many picks, so an event may get another grid's auth"
    ),
}

_WEIGHTS = [
    f"{kind}_{key}" for kind in ("dwt", "dwts") for key in ("dist_near", "wt_near", "dist_far", "wt_far", "tbl")
]
GRID = {
    **dict.fromkeys(("nxd", "nyd"), "every depth is searched at every node, so the best node may be a better one"),
    **dict.fromkeys(
        ("use_dwt", "use_dwts", *_WEIGHTS),
        "far stations count as fully as near ones; where weighting was on, lower closest_stations to keep them out",
    ),
    **dict.fromkeys(
        (f"sta_defining_p{edge}" for edge in ("xmin", "xmax", "ymin", "ymax")),
        "stations outside this box may define events too, so there may be more; closest_stations limits them",
    ),
    "sta_weight_radius": "a dense group of stations has a vote each and may make an event alone; raise colocated_km",
    "use_only_relocation": "a relocated event has only that origin, never the grid's as well",
    "number_threads": "the search runs on one thread; no event changes",
}

RELOCATION = {
    **dict.fromkeys(
        (
            *("generalized_inverse", "min_relative_damp", "max_relative_damp", "damp_adjust_factor", "recenter"),
            *("singular_value_cutoff", "step_length_scale_factor", "min_step_length_scale"),
            *("deltax_convergence_size", "relative_rms_convergence_value", "maximum_hypocenter_adjustments"),
            *("arrival_residual_weight_method", "min_error_scale", "max_error_scale", "time_distance_weighting"),
            *("initial_location_method", "initial_latitude", "initial_longitude", "initial_depth"),
            *("initial_origin_time", "ellipse_type"),
        ),
        "Orbline's locator has its own damping and weights, so places and errors differ somewhat from genloc's",
    ),
    **dict.fromkeys(
        ("fix_latitude", "fix_longitude", "fix_depth", "fix_origin_time"),
        "nothing is held fixed; equal depth_ceiling and depth_floor fix the depth",
    ),
    **dict.fromkeys(("travel_time_model", "method", "model"), "events are relocated in their grid's own model"),
    **dict.fromkeys(
        (
            *("waveform_database", "default_filter", "component_for_analysis", "phase_for_analysis"),
            *(f"{kind}_window_{edge}_time" for kind in ("beam", "robust") for edge in ("start", "end")),
        ),
        "rtxcor is not run, so picks are not refined by correlation",
    ),
}
