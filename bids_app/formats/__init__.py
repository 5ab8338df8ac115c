"""File formats and names that users' files and ours share."""
