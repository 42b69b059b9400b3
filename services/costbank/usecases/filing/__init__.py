"""Filing: drafts, filings and their replay."""
