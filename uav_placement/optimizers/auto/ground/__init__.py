"""Plans among hills and buildings."""
