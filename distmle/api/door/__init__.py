"""The one door: whatever users pass, as checked batches whose names and ids are followed."""
