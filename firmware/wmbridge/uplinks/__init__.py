"""The places that telegrams and readings go to."""
