"""Stand-ins and runners shared by the tests."""
