"""Problem files, saved designs, logs and exports."""
