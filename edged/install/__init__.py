"""Setting edged up as a service under systemd, and taking it away again."""
