"""Events in, outputs out: schemas, conflicts, retries and snapshots. No I/O and no clock."""
