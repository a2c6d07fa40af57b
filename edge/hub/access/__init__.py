"""Who may do what: tokens, people, trucks' keys and shared links."""
