//! HAProxy itself: its language, its check, its socket and its process.
