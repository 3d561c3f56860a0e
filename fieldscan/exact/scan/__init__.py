"""The exact search at real size: shapes that pay their prior, in overlapping bands of rows."""
