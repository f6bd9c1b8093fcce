"""Our rerun of the paper's studies beside the authors' results.

stream-addis simulate paper > paper.jsonl
python -m tests.simulation.agreement paper.jsonl published_simulations.csv
"""

import csv
import json
import math
import sys

THEIR_TRIALS = 1000
_VARIED = {
    "test_duration": "concurrent",
    "batch": "batch",
    "batch_size": "batch",
    "smallest_batches": "batch",
    "rho": "correlation",
    "mu_N": "null_mean",
}


def differences(rows, published):
    """For each published value: its row, our value, and their distance in standard errors."""
    with open(published, newline="") as file:
        theirs = list(csv.DictReader(file))
    varied = {cell["study"]: _VARIED[cell["varied"]] for cell in theirs}
    ours = {(r["study"], r[varied[r["study"]]], r["share"], r["procedure"]): r for r in rows}
    for cell in theirs:
        row = ours[cell["study"], float(cell["setting"]), float(cell["pi_A"]), cell["procedure"]]
        metric, trials, value = cell["metric"].lower(), row["trials"], float(cell["value"])
        pooled = (row[metric] * trials + value * THEIR_TRIALS) / (trials + THEIR_TRIALS)
        variance = row[f"{metric}_se"] ** 2 * trials
        if metric == "fwer":
            variance = pooled * (1 - pooled)
        elif metric == "fdr":
            # False discoveries are rare, so their variance grows with their mean. Where we saw
            # none, take the largest variance that the mean allows.
            variance = variance * pooled / row[metric] if row[metric] else pooled
        error = math.sqrt(variance * (1 / trials + 1 / THEIR_TRIALS))
        yield cell, row[metric], (row[metric] - value) / error if error else 0.0


def main(results, published):
    with open(results) as file:
        found = list(differences(map(json.loads, file), published))
    distances = [abs(z) for _, _, z in found]
    print(len(found), "values; root mean square", math.hypot(*distances) / math.sqrt(len(found)))
    for limit in (2, 3, 4):
        expected = len(found) * math.erfc(limit / math.sqrt(2))
        print(f"beyond {limit}: {sum(z > limit for z in distances)}, by chance {expected:.1f}")
    for cell, ours, z in found:
        if abs(z) > 3:
            print(*cell.values(), f"ours {ours:.4f} ({z:+.1f})")


if __name__ == "__main__":
    main(*sys.argv[1:])
