"""Temperature loggers' exports."""
