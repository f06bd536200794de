"""What everything rests on: declarations, claims, records and their JSON, settings, errors."""
