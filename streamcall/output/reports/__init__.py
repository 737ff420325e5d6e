"""What a run found, for programs (JSON), for MultiQC, and for people (one HTML page)."""
