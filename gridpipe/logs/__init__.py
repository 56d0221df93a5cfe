"""The exchange log and the privacy audit."""
