"""The filter over one robot that `spbp`, `hbp`, `gbp` and `spawn` run."""
