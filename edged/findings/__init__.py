"""What needs attention, worded once for `edged status`, `edged doctor`, the dashboard and the library."""
