"""Dividing a settled amount among parties."""
