"""What belongs to the process: its signals, its secrets and its console."""
