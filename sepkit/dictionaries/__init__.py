"""The learned templates of one sound: their file, their training, and moving them between rates."""
