"""Data reports and dashboard charts."""
