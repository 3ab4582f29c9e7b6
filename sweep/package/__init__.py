"""The installed package itself: its version, and the names under which it is imported."""

VERSION = "0.1.0"
