"""One viewer's state: each scan's recipe and history, and the pictures made of it. It knows no Qt."""
