"""Settings from the config file, the environment and flags."""
