"""Unit commitment over AC power flow."""
