"""`bayesrecon plan` on files: one slice of a full scan in, and a page and a table out."""
