"""What several tests share: simulated fields, made-up files and stand-in operators."""
