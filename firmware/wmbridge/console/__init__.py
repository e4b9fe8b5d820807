"""What a person sees: REPL commands and the web page."""
