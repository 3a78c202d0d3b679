"""What a policy is, which one applies, and how each kind rounds."""
