"""How each JSON model reads as HAProxy text, in the notation of `standin.notation`."""
