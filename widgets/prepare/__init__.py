"""The Prepare step: what is done to a scan before its tree is built."""
