"""What a video's bytes say: its type, its duration, and the files that its manifests name. There is no I/O here."""
