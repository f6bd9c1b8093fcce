"""The error rate that each procedure keeps at or below alpha. docs/procedures.md has the terms."""

RATE_NAMES = {"fwer": "FWER", "pfer": "PFER", "fdr": "FDR", "mfdr": "mFDR"}

# Plots show the first. All but the FDR hold under any declared conflicts.
PROMISES: dict[str, tuple[str, ...]] = {
    "fdr-addis-graph": ("mfdr", "fdr"),
    "addis-graph": ("pfer", "fwer"),
    "addis-graph-u": ("pfer", "fwer"),
    "closed-addis-graph": ("fwer",),
    "adaptive-graph-corr": ("fwer",),
    "addis-spending": ("pfer", "fwer"),
    "closed-addis-spending": ("fwer",),
    "addis-star": ("mfdr", "fdr"),
    "saffron": ("mfdr", "fdr"),
    "lord": ("mfdr", "fdr"),
    "lond": ("fdr",),  # Its mFDR is bounded only with R + 1 for max(R, 1).
    "alpha-spending": ("pfer", "fwer"),
    "online-fallback": ("fwer",),
    "exhaustive-addis": ("fwer",),
    "uncorrected": (),
}
