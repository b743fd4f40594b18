"""`make bench`: bowline against a real API server and HAProxy. docs/performance.md has the method."""
