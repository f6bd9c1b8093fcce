"""Numbers in, levels out: no ids, times or I/O."""
