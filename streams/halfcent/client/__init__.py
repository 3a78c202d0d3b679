"""The command-line clients and topic administration, on kafka-python."""
