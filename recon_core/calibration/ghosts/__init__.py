"""First estimates of the phases that make the ghosts of EPI, from before there are coil maps."""
