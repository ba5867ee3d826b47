"""The View page, and the view that each scan opens with."""
