"""Policies from outside the package: finding them, running them apart, and making their stations safe to fly."""
