"""Many scans measured by one method, into one table and a report."""
