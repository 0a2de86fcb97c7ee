"""Systems that were made elsewhere, beside a textbook regression on their slopes."""
