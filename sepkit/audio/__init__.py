"""Files and arrays to blocks of samples, and back. Knows nothing of NMF."""
