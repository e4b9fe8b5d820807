"""The server side of the ACRIOS converter protocol, and its messages in words."""
