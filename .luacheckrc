std = "lua54"
max_line_length = 120
-- HAProxy's, and the table that base defines for the libraries to share.
read_globals = { "core", "act", "Map", "Regex" }
globals = { "bowline" }
