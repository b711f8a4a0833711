"""Running unattended: the store, live data, updates, the HTTP API and its page."""
