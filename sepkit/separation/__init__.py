"""The pipeline from a recording to its stems, their files on disk, and batches."""
