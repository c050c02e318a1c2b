"""Whether rows are traces, snapshots or visits."""
