"""The contract between the core and a guide."""
