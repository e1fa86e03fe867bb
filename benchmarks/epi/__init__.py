"""EPI and multiband: error and coverage beside BART, leakage, and the ghosts of measured scans."""
