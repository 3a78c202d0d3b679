"""The kinds of policy. Each defines its settings, the fields that it reads, and its plan."""
