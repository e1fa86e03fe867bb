"""The file entrance: one scan, a cohort, a scan's description, and simulated scans."""
