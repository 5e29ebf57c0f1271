"""The ways of telling sources apart: the contract in `base`, then a module or folder for each."""
